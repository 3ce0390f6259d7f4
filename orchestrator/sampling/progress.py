"""How a run tells of itself while it goes."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Progress:
    """How far a run is, over all of its corners.

    Example:
        >>> progress = spiceyield.Progress(done=50, budget=200, simulated=50, running_yield=0.96)
        >>> f"{progress.done / progress.budget:.0%}"
        '25%'
    """

    done: int
    budget: int
    simulated: int
    """Those of `done` that were not in the run directory already."""
    running_yield: float | None
    """So far, at the worst corner; None where counting samples does not estimate it."""


class Listener:
    """Pass one as `progress`. Override what you want to hear; all is called from your thread.

    Example:
        >>> class Last(spiceyield.Listener):
        ...     def advance(self, progress):
        ...         self.done = progress.done
        >>> _ = spiceyield.run(study, "runs/heard", samples=20, progress=(last := Last()))
        >>> last.done
        20
    """

    def advance(self, progress: Progress) -> None:
        """Some samples have finished."""

    def proving(self, done: int, begun: int) -> None:
        """Before sampling: how many of the simulations that prove the circuit have finished."""

    def notice(self, text: str) -> None:
        """Something was done that the user would not assume."""

    def warning(self, text: str) -> None:
        """One of the warnings that the summary will hold, as soon as it is known."""
