"""ngspice, supervised: a study's deck compiled into a model that can be sampled.

Names are imported on first use, because the simulator processes import this package too.
"""

from importlib import import_module

TYPE_CHECKING = False
if TYPE_CHECKING:
    from orchestrator.spice.compile import compile_deck
    from orchestrator.spice.model import SpiceModel
    from orchestrator.spice.survey import Survey, survey_deck

__all__ = ["SpiceModel", "Survey", "compile_deck", "survey_deck"]

_HOMES = {"compile_deck": "compile", "SpiceModel": "model"}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(name)
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'survey')}"), name)
