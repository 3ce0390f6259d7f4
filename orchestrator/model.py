"""The one idea: a circuit is a function from named standard normals to a row of metrics."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from orchestrator.arrays import Floats

Level = Literal["lot", "wafer", "die", "group", "device"]
LEVELS: tuple[Level, ...] = ("lot", "wafer", "die", "group", "device")

LoopKind = Literal["monte-carlo", "corners", "sweep", "search"]

Distribution = Literal["normal", "uniform", "two-point"]

WITH_FILES = "+"
"""In an identity, stands before the digest of the files that the simulator opens by itself."""


def without_files(identity: str) -> str:
    """What the first release called the same circuit, as it left those files out."""
    return identity.partition(WITH_FILES)[0]


def continues(identity: str, stored: str) -> bool:
    """Whether rows that were stored under one identity belong to the circuit of another."""
    return stored in (identity, without_files(identity))


@dataclass(frozen=True, slots=True)
class Variable:
    """One independent standard normal. Its `stream` alone decides its draws.

    Example:
        >>> run.variables[0].name, run.variables[0].distribution
        ('r1.value', 'normal')
    """

    name: str
    level: Level = "die"
    device: str = ""
    """The instance or matched group that it belongs to; empty when the whole die shares it."""
    parameter: str = ""
    distribution: Distribution = "normal"
    truncate: float | None = None
    """Where a normal is cut off, in sigmas."""
    drawn_as: str = ""
    """Its longer name, if it has one. Stored runs were drawn by that."""

    @property
    def stream(self) -> str:
        """The name by which it is drawn."""
        return self.drawn_as or self.name

    @property
    def bounded(self) -> bool:
        return self.distribution != "normal" or self.truncate is not None

    def variate(self, z: Floats) -> Floats:
        """What the circuit sees of the normal `z`.

        That is `z` itself, a normal within ±`truncate`, a uniform on (-1, 1), or ±1. The map never
        decreases, and takes 0 to 0, so that the origin is the nominal circuit.
        """
        if not self.bounded:
            return z
        if self.distribution == "two-point":
            return np.sign(z)
        from scipy.special import erf, erfinv

        uniform: Floats = erf(z / np.sqrt(2))
        if self.truncate is None:
            return uniform
        inside: Floats = np.sqrt(2) * erfinv(uniform * erf(self.truncate / np.sqrt(2)))
        return np.clip(inside, -self.truncate, self.truncate)


@dataclass(frozen=True, slots=True)
class Quantity:
    """A physical value that the variables move, such as the `delvto` of one transistor."""

    name: str
    nominal: float


class Status(IntEnum):
    """How a simulation ended. `MISSING` ran to its end, but a metric could not be measured.

    Example:
        >>> bool((run.samples().status == spiceyield.Status.OK).all())
        True
    """

    OK = 0
    MISSING = 1
    ERROR = 2
    TIMEOUT = 3


@dataclass(frozen=True, slots=True)
class Rows:
    """What simulating some points gave, a row for each.

    Example:
        >>> with spiceyield.open_circuit(study) as circuit:
        ...     print(circuit.simulate(np.zeros((5, 3))).values.shape)
        (5, 2)
    """

    values: Floats
    """Points by metrics; NaN where there is no measurement."""
    status: NDArray[np.int8]
    notes: dict[int, str] = field(default_factory=dict)
    """By row: why it failed or, for a row that did not, how it had to be solved again."""


@dataclass(frozen=True, slots=True)
class LoopReading:
    """How a loop of the testbench, or a `.step`, was read."""

    place: str
    kind: LoopKind
    varies: str = ""
    """What differs between its passes, apart from the draws."""

    def __str__(self) -> str:
        over = f" over {self.varies}" * bool(self.varies)
        return (
            f"{self.place}: "
            + {
                "monte-carlo": f"a Monte Carlo loop{over}; the study makes its passes",
                "corners": f"corners{over}",
                "sweep": f"a sweep{over}; the whole loop is one sample",
                "search": "a search; the whole loop is one sample",
            }[self.kind]
        )


@dataclass(frozen=True, slots=True)
class Description:
    """What is known of a model before any sample is drawn.

    Example:
        >>> about = run.about()
        >>> about.engine, about.metrics
        ('in-place', ('out', 'settled'))
    """

    identity: str
    """A digest of all that decides the rows. Paths, comments, specs and the engine do not."""
    engine: str
    variables: tuple[Variable, ...]
    quantities: tuple[Quantity, ...]
    nominal: dict[str, float | None]
    """Every metric, in the order of the columns of `Rows.values`; None if it was not measured."""
    seconds: float
    """The measured cost of one sample on one core."""
    deck: str
    """The nominal circuit as a self-contained deck."""
    versions: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    fit_error: dict[str, float] = field(default_factory=dict)
    """For a model fitted to ngspice: its relative RMS error, by metric."""
    least_rows: int = 1
    """The fewest points worth a call of `simulate`; fewer cost nearly as much."""
    files: dict[str, str] = field(default_factory=dict)
    """The file that was read for each name in the deck that does not simply lead to it."""
    loops: tuple[LoopReading, ...] = ()

    @property
    def metrics(self) -> tuple[str, ...]:
        return tuple(self.nominal)


@dataclass(frozen=True, slots=True)
class Proving:
    """What a proof may use, and whom it tells how many of its passes so far are done."""

    cores: int = 1
    tell: Callable[[int, int], None] = lambda done, total: None


QUIETLY = Proving()


class Model(Protocol):
    """A circuit at one corner, compiled. Points have a column for each of its variables."""

    @property
    def about(self) -> Description: ...

    def simulate(self, points: Floats) -> Rows:
        """One row for each point. Threads may call it at once, and a model survives pickling."""

    def realise(self, points: Floats) -> Floats:
        """The value of each of the quantities at each point, without simulating."""

    def to_json(self) -> dict[str, Any]:
        """Plain data with a `kind`, from which the model is restored without its files."""

    def close(self) -> None:
        """End the simulators, also those in the middle of a `simulate`, which then raises."""
