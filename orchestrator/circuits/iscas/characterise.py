"""Cell models from ngspice, fitted over the range that a study's variation reaches, and cached.

That range is 6σ where the variation is not truncated. The cache is by models, corner, range and
version of ngspice, so circuits share their fits.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.circuits.iscas import testbenches
from orchestrator.circuits.iscas.cell_model import (
    CellModel,
    Units,
    fit_arcs,
    fit_capacitance,
    fit_leakage,
)
from orchestrator.circuits.iscas.cells import CELLS, StandardCell
from orchestrator.circuits.iscas.deviations import OF_THE_DIE, FitRange
from orchestrator.circuits.technology import Technology
from orchestrator.errors import InputError, SimulationError
from orchestrator.files.cache import digest, recall, remember
from orchestrator.model import Description, Model, Status
from orchestrator.spice import compile_deck
from orchestrator.study import Corner, Netlist, Study
from orchestrator.study.values import Amount

FORMAT = 2
"""Part of every cache key. Raise it when the points or the fits change."""

_REACH = 2.0
"""The ends of each axis, in sigmas of the truncated normal that the points are drawn from."""
_POINTS_PER_AXIS = 20
_TYPICAL_POINTS = 20
"""At a typical load and slew. The capacitance of a pin is fitted to these alone."""
_THREADS = 2
_TOO_SLOW = "an output did not switch; if the cells are only slow, raise the parameter 'stretch'"


@dataclass(frozen=True, slots=True)
class Characterisation:
    """All that decides a cell's model."""

    study: Study
    """Lends its folder, time limit and the lines that messages name."""
    technology: Technology
    corner: Corner
    """The temperature, and the sections and `.param`s of the library."""
    vdd: float
    units: Units
    axes: Sequence[FitRange]
    engine: str

    @property
    def points(self) -> int:
        return _TYPICAL_POINTS + _POINTS_PER_AXIS * (len(self.axes) + len(testbenches.SWEPT))


def characterise(
    cells: Sequence[StandardCell], laboratory: Characterisation, *, timed: bool
) -> tuple[dict[str, CellModel], Description]:
    """The model of each cell, and the description of a probe that vouches for the simulator."""
    probe = _probe(laboratory)

    def cached(decks: list[testbenches.Bench], measure: Callable[[], CellModel]) -> CellModel:
        # The probe's identity covers the text of the library and its sections, and the axes.
        key = digest([FORMAT, probe.identity, probe.versions, decks])
        if (stored := recall("cells", key)) is not None:
            return CellModel.from_json(stored)
        model = measure()
        remember("cells", key, model.to_json())
        return model

    def model_of(cell: StandardCell) -> CellModel:
        still = testbenches.leakage_bench([cell], laboratory.technology, laboratory.vdd)
        leaking = cached([still], lambda: _measure_leakage(cell, still, laboratory))
        if not timed:
            return leaking
        moving = testbenches.timing_bench(
            cell, laboratory.technology, laboratory.vdd, laboratory.units
        )
        return cached([still, moving], lambda: _add_timing(leaking, cell, moving, laboratory))

    with ThreadPoolExecutor(_THREADS) as pool:
        widest_first = sorted(cells, key=lambda cell: -cell.pins)
        models = dict(zip(widest_first, pool.map(model_of, widest_first), strict=True))
    return {cell.name: models[cell] for cell in cells}, probe


def _probe(laboratory: Characterisation) -> Description:
    cells = [CELLS[name] for name in ("inv", "nand2", "nor2")]
    bench = testbenches.leakage_bench(cells, laboratory.technology, laboratory.vdd)
    study = laboratory.study
    with closing(_compile(bench, laboratory, {"netlist": study.variation.netlist})) as model:
        about = model.about
    if len(about.variables) > len(laboratory.axes):
        raise InputError(
            "the models have statistics of their own, which the gate model cannot follow; set "
            "'variation: {netlist: false}', or use 'fidelity: transistor'",
            study.place("circuit", "models"),
        )
    return about


def _measure_leakage(
    cell: StandardCell, bench: testbenches.Bench, laboratory: Characterisation
) -> CellModel:
    with closing(_compile(bench, laboratory, {})) as model:
        x, measured = _simulate(model, _points(model, 2 * laboratory.points), cell, laboratory)
    currents = np.array([measured[name] for name in bench[1]])
    return fit_leakage(x, total=currents[0::2], gate=currents[1::2])


def _add_timing(
    leaking: CellModel, cell: StandardCell, bench: testbenches.Bench, laboratory: Characterisation
) -> CellModel:
    sweep = {f"u_{n}": {"distribution": "uniform", "low": -1, "high": 1} for n in testbenches.SWEPT}
    with closing(_compile(bench, laboratory, {"parameters": sweep})) as model:
        points = _points(model, laboratory.points)
        points[:_TYPICAL_POINTS, [v.name in sweep for v in model.about.variables]] = 0
        x, measured = _simulate(model, points, cell, laboratory)
    load, slew, delays, slews, capacitances = testbenches.read_timing(
        measured, cell, laboratory.units
    )
    return replace(
        leaking,
        arcs=fit_arcs(x, load, slew, delays, slews),
        capacitance=fit_capacitance(x[:, :_TYPICAL_POINTS], capacitances[:, :_TYPICAL_POINTS]),
    )


def _compile(
    bench: testbenches.Bench, laboratory: Characterisation, extra: dict[str, Any]
) -> Model:
    variation: dict[str, Any] = {"netlist": False, "parameters": {}} | extra
    sigmas = {}
    for axis in laboratory.axes:
        sigma = Amount(axis.reach.value / _REACH, axis.reach.relative)
        spread = {"sigma": sigma, "truncate": _REACH}
        if axis.name == "temperature":
            variation["temperature"] = spread
        elif axis.name == "vdd":
            variation["parameters"] = {**variation["parameters"], "vdd": spread}
        else:
            sigmas[axis.name] = sigma
    if sigmas:
        level = {"sigma": sigmas, "truncate": _REACH}
        variation["devices"] = [{"match": "x*", "levels": {"die": level}}]
    text, metrics = bench
    study = laboratory.study.revised(
        circuit=Netlist(text=text),
        parameters={},
        corners={},
        variation=variation,
        metrics=metrics,
    )
    return compile_deck(study, laboratory.corner, engine=laboratory.engine)


def _points(model: Model, count: int) -> Floats:
    return np.random.default_rng(FORMAT).standard_normal((count, len(model.about.variables)))


def _simulate(
    model: Model, points: Floats, cell: StandardCell, laboratory: Characterisation
) -> tuple[Floats, dict[str, Floats]]:
    """Where the points lie along each axis, as a share of its reach, and each metric there."""
    rows, about = model.simulate(points), model.about
    failed = np.flatnonzero(rows.status != Status.OK)
    if len(failed):
        reaches = ", ".join(str(axis) for axis in laboratory.axes) or "no variation"
        why = rows.notes.get(int(failed[0]), _TOO_SLOW)
        raise SimulationError(
            f"the cell {cell.name} could not be characterised at {len(failed)} of {len(points)} "
            f"points around {laboratory.vdd:g} V and {laboratory.corner.temperature:g} °C "
            f"({reaches}): {why}",
            laboratory.study.place("variation"),
        )
    variates = {v.name: v.variate(z) for v, z in zip(about.variables, points.T, strict=True)}
    names = [a.name if a.name in OF_THE_DIE else f"die.{a.name}" for a in laboratory.axes]
    x = np.array([variates[name] / _REACH for name in names]).reshape(len(names), len(points))
    return x, dict(zip(about.metrics, rows.values.T, strict=True))
