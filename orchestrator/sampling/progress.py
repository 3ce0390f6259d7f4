"""How a run tells of itself while it goes."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Progress:
    """How far a run is, over all of its corners."""

    done: int
    budget: int
    simulated: int
    """Those of `done` that were not in the run directory already."""
    running_yield: float | None
    """So far, at the worst corner; None where counting samples does not estimate it."""


class Listener:
    """Hears nothing. Override what you want to hear; all is called from the caller's thread."""

    def advance(self, progress: Progress) -> None:
        """Some samples have finished."""

    def notice(self, text: str) -> None:
        """Something was done that the user would not assume."""

    def warning(self, text: str) -> None:
        """One of the warnings that the summary will hold, as soon as it is known."""
