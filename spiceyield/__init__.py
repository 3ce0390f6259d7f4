"""SPICE-in-the-loop yield estimation. These are the public names of `orchestrator`."""

import orchestrator as _orchestrator

TYPE_CHECKING = False
if TYPE_CHECKING:
    from orchestrator import *  # noqa: F403

    __version__: str
else:
    __dir__ = _orchestrator.__dir__

    def __getattr__(name):
        if name not in ("__all__", *__dir__()):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_orchestrator, name)
