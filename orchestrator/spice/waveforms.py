"""The vectors of one sample, by the names that ngspice gives them."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orchestrator.arrays import Floats
from orchestrator.errors import InputError, nearest_or_all
from orchestrator.spice.protocol import Job, Stage, Vector
from orchestrator.spice.supervisor import Answers, Supervisor

Vectors = dict[str, NDArray[Any]]
"""The results of one analysis, its scale first."""

_PLOTS = {"linearize": "tran", "cutout": "tran", "fft": "sp", "psd": "sp", "spec": "sp"}
"""What ngspice calls the plots of commands that are no analysis."""


class NoSignalError(InputError, KeyError):
    """The sample has no vector of this name."""


class Waveforms(Mapping[str, NDArray[Any]]):
    """The vectors of one sample as arrays, by name in any case.

    A name is a scale such as `time`, a voltage `v(out)` or `v(a,b)`, a current `i(vdd)`, or a
    vector of the deck's own `let`. It is taken from the last sweep or, without one, from the last
    operating point. A prefix picks another analysis: `ac1.v(out)` is from the first `ac`. Those
    of `ac` are complex.

    Attributes:
        analyses: The vectors of each analysis, under such a prefix, in the order that they ran.

    Example:
        >>> waves = spiceyield.waveforms(run, sample=7)
        >>> list(waves.analyses), waves["time"].shape == waves["v(out)"].shape
        (['op1', 'tran1'], True)
        >>> waves["op1.v(in)"]
        array([2.])
    """

    def __init__(self, analyses: dict[str, Vectors]) -> None:
        self.analyses = analyses
        sweeps = [name for name, vectors in analyses.items() if is_sweep(vectors)]
        self._current = (sweeps or ["", *analyses])[-1]

    @classmethod
    def of(cls, stages: Sequence[Stage], plots: Sequence[Mapping[str, Vector]]) -> "Waveforms":
        """From the plot that each stage of a job left."""
        analyses, counts = {}, Counter[str]()
        for stage, plot in zip(stages, plots, strict=True):
            command = next(iter(stage.commands.split()), "")
            if plot and (stage.kind == "analysis" or command in (*_PLOTS, "setplot")):
                kind = _PLOTS.get(command, command.removeprefix("set"))
                counts[kind] += 1
                analyses[f"{kind}{counts[kind]}"] = _arrays(plot)
        return cls(analyses)

    def __getitem__(self, name: str) -> NDArray[Any]:
        text = re.sub(r"\s", "", str(name)).lower()
        prefix, _, rest = text.partition(".")
        analysis = next((it for it in (prefix, f"{prefix}1") if rest and it in self.analyses), None)
        vectors, signal = (
            self.analyses.get(analysis or self._current, {}),
            rest if analysis else text,
        )
        if pair := re.fullmatch(r"v\((.+),(.+)\)", signal):
            first, second = (self._voltage(node, vectors, name) for node in pair.groups())
            return np.asarray(first - second)
        if vector_name(signal) in vectors:
            return vectors[vector_name(signal)]
        if not analysis:
            for other, known in self.analyses.items():
                if vector_name(signal) in known:
                    cause = f"'{name}' is not in {self._current}; write '{other}.{signal}'"
                    raise NoSignalError(cause)
        raise self._missing(name, signal, vectors)

    def __iter__(self) -> Iterator[str]:
        for analysis, vectors in self.analyses.items():
            prefix = "" if analysis == self._current else f"{analysis}."
            yield from (prefix + name for name in vectors)

    def __len__(self) -> int:
        return sum(map(len, self.analyses.values()))

    def __repr__(self) -> str:
        shown = (
            f"{name}: {', '.join(list(it)[:12])}" + ", …" * (len(it) > 12)
            for name, it in self.analyses.items()
        )
        return f"<Waveforms {'; '.join(shown)}>"

    def _voltage(self, node: str, vectors: Vectors, name: str) -> NDArray[Any]:
        if node in ("0", "gnd"):
            return np.zeros(1)
        if node not in vectors:
            raise self._missing(name, node, vectors)
        return vectors[node]

    def _missing(self, name: str, signal: str, vectors: Vectors) -> NoSignalError:
        advice = nearest_or_all(vector_name(signal), vectors)
        if re.match(r"[a-z]+\d\.", signal):
            advice = f"; its analyses are {', '.join(self.analyses)}"
        return NoSignalError(f"the sample has no signal '{name}'{advice}")


class Recorder(Supervisor):
    """Stands for `simulator`, and keeps in `seen` the first waveforms of each row of values."""

    def __init__(self, simulator: Supervisor, seen: dict[bytes, Waveforms]) -> None:
        self._simulator, self._seen = simulator, seen

    def run(self, job: Job, rows: Floats, timeout: float) -> Answers:
        answers = self._simulator.run(job._replace(detail="whole"), rows, timeout)
        for row in answers.details.keys() - answers.failures.keys():
            waves = Waveforms.of(job.stages, answers.details[row].plots)
            self._seen.setdefault(rows[row].tobytes(), waves)
        return answers


def vector_name(signal: str) -> str:
    """`v(out)` and `out` are one vector, and so are `i(v1)` and `v1#branch`."""
    name = signal.strip().lower()
    if probe := re.fullmatch(r"([vi])\((.+)\)", name):
        return probe[2] if probe[1] == "v" else f"{probe[2]}#branch"
    return name


def is_sweep(vectors: Vectors) -> bool:
    return len(next(iter(vectors.values()), ())) > 1


def _arrays(plot: Mapping[str, Vector]) -> Vectors:
    def is_scale(name: str) -> bool:
        return name in ("time", "frequency") or name.endswith("-sweep")

    arrays = {}
    for name in sorted(plot, key=lambda name: not is_scale(name)):
        values = np.array(plot[name].real)
        if plot[name].imaginary and not is_scale(name):
            values = values + 1j * np.array(plot[name].imaginary)
        if not name.startswith("sy_"):
            arrays[vector_name(name)] = values  # the library calls the node 1 `v(1)`
    return arrays
