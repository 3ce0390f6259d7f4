"""ngspice, supervised: a study's deck compiled into a model that can be sampled.

Names are imported on first use, because the simulator processes import this package too.
"""

from importlib import import_module

TYPE_CHECKING = False
if TYPE_CHECKING:
    from orchestrator.spice.compile import compile_deck
    from orchestrator.spice.model import SpiceModel

__all__ = ["SpiceModel", "compile_deck"]

_HOMES = {"compile_deck": "compile", "SpiceModel": "model"}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(name)
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
