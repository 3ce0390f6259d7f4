"""The errors that a user can cause, each with the exit status that reports it."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches


@dataclass(frozen=True, slots=True)
class Place:
    """A file of the user's and, where known, a line in it (from 1)."""

    file: str
    line: int | None = None

    def __str__(self) -> str:
        return self.file if self.line is None else f"{self.file}:{self.line}"


class SpiceYieldError(Exception):
    """A failure whose message is meant for the user. It has a `cause`, and perhaps a `place`.

    Example:
        >>> try:
        ...     spiceyield.open_run("nowhere")
        ... except spiceyield.SpiceYieldError as error:
        ...     print(error.cause, error.place, error.exit_status)
        no such run directory nowhere 2
    """

    exit_status = 2

    def __init__(self, cause: str, place: Place | None = None) -> None:
        super().__init__(cause, place)
        self.cause = cause
        self.place = place

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}" if self.place else self.cause


class InputError(SpiceYieldError, ValueError):
    """A study, deck, table, run directory or argument that cannot be used as it is.

    Example:
        >>> try:
        ...     spiceyield.run(study, samples=0.5)
        ... except spiceyield.InputError as error:
        ...     print(error)
        'samples' must be a whole number, not 0.5
    """


class SimulationError(SpiceYieldError):
    """Nothing could be simulated.

    Example:
        >>> try:
        ...     spiceyield.check({"circuit": "short\\nv1 a 0 1\\nv2 a 0 2\\n.op"})
        ... except spiceyield.SimulationError as error:
        ...     print(error.exit_status)
        3
    """

    exit_status = 3


@contextmanager
def placed_at(place: Place) -> Iterator[None]:
    """Give this place to an `InputError` that has none."""
    try:
        yield
    except InputError as error:
        raise InputError(error.cause, error.place or place) from None


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A clause that names the nearest of `known`, to end a message with; empty if none is near."""
    nearest = get_close_matches(word, list(known), n=1, cutoff=0.6)
    return f"; did you mean '{nearest[0]}'?" if nearest else ""


def nearest_or_all(word: str, known: Iterable[str]) -> str:
    """Like `did_you_mean`, but where none is near, the clause lists what there is."""
    names = list(known)
    listed = ", ".join(names[:16]) + (", ..." if len(names) > 16 else "")
    return did_you_mean(word, names[:2000]) or f"; there are {listed or 'none'}"


def some(names: Iterable[str], most: int = 8) -> str:
    """A list for a message, cut short."""
    listed = list(names)
    more = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + more
