"""One sample of a run, as a deck that plain ngspice runs."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.circuits.models import restore_deck
from orchestrator.display.console import printable, quantity
from orchestrator.display.units import units_of
from orchestrator.errors import InputError, Place, nearest_or_all
from orchestrator.files.atomic import write_atomic
from orchestrator.model import Status, Variable
from orchestrator.report.extremes import worst_samples
from orchestrator.report.summary import limits_text
from orchestrator.sampling.inputs import points_of
from orchestrator.sampling.judging import meets
from orchestrator.spice import SpiceModel
from orchestrator.spice.waveforms import Waveforms
from orchestrator.store import Run, RunLike, open_run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LISTED = 10
_BLOCK = 4096


@dataclass(frozen=True, slots=True)
class Replay:
    """A sample, and the deck that repeats it.

    Example:
        >>> found = spiceyield.replay(run, "seven.cir", sample=7)
        >>> found.header[0]
        'Sample 7 of divider (monte-carlo, seed 1), which passes.'
    """

    sample: int
    corner: str
    passed: bool
    metrics: dict[str, float | None]
    """As the run stored them; None where there is no measurement."""
    header: tuple[str, ...]
    """The comment at the top of the deck: those values, and the largest deviations."""
    deck: Path


def replay(
    run: RunLike,
    out: str | os.PathLike[str],
    *,
    sample: int | None = None,
    worst: str | None = None,
    most_likely: bool = False,
    corner: str | None = None,
    plot: str | os.PathLike[str] | None = None,
    signals: Sequence[str] = (),
) -> Replay:
    """Write one sample as a deck for plain ngspice: by `sample`, `worst` or `most_likely`.

    Args:
        run: A run, or its directory.
        out: The deck to write.
        sample: The sample of this number.
        worst: The sample that is worst in this metric.
        most_likely: The failing sample nearest the nominal circuit.
        corner: By default that of the worst value for `worst`, and else the run's worst.
        plot: A picture to draw, as `plot_waveforms` does.
        signals: What to draw in it.

    Example:
        >>> spiceyield.replay(run, "worst.cir", worst="out").passed
        False
    """
    if (sample is not None) + (worst is not None) + most_likely != 1:
        raise InputError("choose the sample with one of --sample N, --worst METRIC, --most-likely")
    if signals and plot is None:
        raise InputError("--signal chooses what --plot draws; give --plot FILE too")
    run = open_run(run)
    if worst is not None:
        corner, sample = _worst(run, worst, corner)
    corner = run.corner_named(corner)
    if sample is None:
        sample = _most_likely(run, corner)
    point = points_of(run, corner, [sample])[0]
    found = _describe(run, corner, sample, point, Path(out))
    with _deck_of(run, corner) as model:
        write_atomic(found.deck, model.sample_deck(point, found.header))
    if plot is not None:
        from orchestrator.display.style import save  # matplotlib is slow to import

        save(plot_waveforms(run, sample, corner, signals=signals), Path(plot))
    return found


def waveforms(run: RunLike, sample: int | None = None, corner: str | None = None) -> Waveforms:
    """Simulate one sample of a run again, and give its vectors as arrays.

    Args:
        run: A run, or its directory.
        sample: Its number, as in `Run.table`. By default, the nominal circuit.
        corner: By default, the run's worst.

    Example:
        >>> waves = spiceyield.waveforms(run, sample=7)
        >>> bool(waves["op1.v(out)"][0].round(9) == run.samples().metrics["out"][7].round(9))
        True
    """
    run = open_run(run)
    nominal = np.zeros(len(run.about(corner).variables))
    point = nominal if sample is None else points_of(run, corner, [sample])[0]
    with _deck_of(run, corner) as model:
        return model.waveforms(point)


def plot_waveforms(
    run: RunLike, sample: int, corner: str | None = None, *, signals: Sequence[str] = ()
) -> "Figure":
    """One sample's waveforms over those of the nominal circuit.

    Args:
        run: A run, or its directory.
        sample: Its number, as in `Run.table`.
        corner: By default, the run's worst.
        signals: Nodes, or currents as `i(source)`. By default, those that the metrics use and
            then those that moved most.

    Example:
        >>> spiceyield.plot_waveforms(run, 7, signals="v(out)").savefig("waves.png")
    """
    from orchestrator.report.waveforms import draw_waveforms

    run = open_run(run)
    measured = "\n".join([*run.study.expressions.values(), run.about(corner).deck])
    nominal, own = waveforms(run, None, corner), waveforms(run, sample, corner)
    return draw_waveforms(
        nominal, own, title=f"sample {sample}", signals=signals, measured=measured
    )


def _deck_of(run: Run, corner: str | None) -> contextlib.closing[SpiceModel]:
    if (model := restore_deck(run.model_json(corner))) is None:
        raise InputError(
            "this run is of a gate-level model, which has no deck for a sample; "
            "`spiceyield export RUN FILE --inputs` gives the sample's variables",
            Place(str(run.folder)),
        )
    return contextlib.closing(model)


def _worst(run: Run, metric: str, corner: str | None) -> tuple[str, int]:
    corners = run.corners if corner is None else (run.corner_named(corner),)
    known = {name.lower(): name for each in corners for name in run.about(each).metrics}
    if (name := known.get(metric.lower())) is None:
        advice = nearest_or_all(metric, known.values())
        raise InputError(f"the run has no metric '{metric}'{advice}", Place(str(run.folder)))
    samples = {each: run.samples(each) for each in corners}
    for extreme in worst_samples(samples, name, run.study.specs.get(name), 1):
        return extreme.corner, extreme.sample
    cause = f"no sample measured {name}, so none is the worst; choose one with --sample"
    raise InputError(cause, Place(str(run.folder)))


def _most_likely(run: Run, corner: str) -> int:
    """The failing sample nearest the nominal circuit, as the method found it or as sampled."""
    regions = run.summary.at(corner).details.get("regions", ())
    if known := [(it["distance"], it["sample"]) for it in regions if it["sample"] is not None]:
        return min(known)[1]
    failing = np.flatnonzero(~run.samples(corner).passed)
    if not len(failing):
        cause = "no sample failed; --worst METRIC gives the one that came nearest"
        raise InputError(cause, Place(str(run.folder)))
    blocks = np.array_split(failing, 1 + len(failing) // _BLOCK)
    distances = [np.linalg.norm(points_of(run, corner, block), axis=1) for block in blocks]
    return int(failing[np.concatenate(distances).argmin()])


def _describe(run: Run, corner: str, sample: int, point: Floats, deck: Path) -> Replay:
    samples, summary = run.samples(corner), run.summary
    stored = {name: float(values[sample]) for name, values in samples.metrics.items()}
    metrics = {name: None if np.isnan(value) else value for name, value in stored.items()}
    passed, status = bool(samples.passed[sample]), Status(samples.status[sample])
    where = f" at corner {corner}" if summary.corners else ""
    outcome = (", which passes" if passed else ", which fails") if run.study.specs else ""
    origin = f"{summary.method}, seed {summary.seed}"
    header = [f"Sample {sample} of {summary.name}{where} ({origin}){outcome}."]
    if note := samples.notes.get(sample):
        header.append(f"In the run ({status.name.lower()}): {note[:300]}")
    header += ["Stored values:", *_stored(run, metrics)]
    header += ["Largest deviations:", *_deviations(run.about(corner).variables, point)]
    return Replay(sample, corner, passed, metrics, tuple(map(printable, header)), deck)


def _stored(run: Run, metrics: dict[str, float | None]) -> Iterator[str]:
    units = units_of(run)
    for name, value in metrics.items():
        unit = units.get(name, "")
        line = f"  {name}: {'not measured' if value is None else quantity(value, unit, 7)}"
        if spec := run.study.specs.get(name):
            verb = "meets" if meets(spec, value) else "MISSES"
            line += f" ({verb} {limits_text(spec.min, spec.max, unit)})"
        yield line


def _deviations(variables: Sequence[Variable], point: Floats) -> Iterator[str]:
    largest = np.argsort(-np.abs(point), kind="stable")[:_LISTED].tolist()
    for column in largest:
        variable = variables[column]
        seen = float(variable.variate(point[column : column + 1])[0])
        amount = (
            f"{seen:+.2f} sigma"
            if variable.distribution == "normal"
            else f"{seen:+.0%} of its range"
        )
        yield f"  {variable.name}: {amount}"
