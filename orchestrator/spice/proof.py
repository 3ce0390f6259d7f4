"""The start-up proof: our deck is the user's, and the fast engine gives the slow one's answers."""

import re
from collections.abc import Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import get_args

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.errors import InputError
from orchestrator.model import Distribution, Variable
from orchestrator.netlist.reader import Deck
from orchestrator.spice.assemble import Assembly
from orchestrator.spice.comparison import OF_ROUNDING, OF_THE_SOLVER, Comparer
from orchestrator.spice.nominal import nominal_error
from orchestrator.spice.program import Engine, Program
from orchestrator.spice.reference import Reference
from orchestrator.spice.supervisor import Answers, Kind
from orchestrator.study import Study
from orchestrator.variation.conditions import with_parameters
from orchestrator.variation.formula import Node, Value, formula_of

TILT = 1.3
"""ngspice cannot be told each draw, but it can be given them all at this many sigmas."""


def reference_at(
    z: float, deck: Deck, study: Study, parameters: dict[str, Value], kind: Kind, timeout: float
) -> Reference:
    """The user's deck with each of its own and the study's parameters' normals at `z`."""
    values = {
        name: float(formula_of([value])(np.array([[z]]))[0, 0])
        if isinstance(value, Node)
        else value
        for name, value in parameters.items()
    }
    normal = np.array(z if study.variation.netlist else 0.0)
    variates = (float(Variable("", distribution=d).variate(normal)) for d in get_args(Distribution))
    moved = with_parameters(deck, values, study.place("variation", "parameters"))
    return Reference(moved, kind, timeout, tuple(variates))


def prove_deck(
    comparer: Comparer, references: list[Reference], tilted: Collection[str], deck: Deck
) -> tuple[list[str], InputError | None]:
    """Compare with ngspice's own reading at the nominal point, and with every draw off centre."""
    program = comparer.program
    tilt = np.array([TILT * (variable.name in tilted) for variable in program.formula.variables])
    cases = list(zip(references, [0 * tilt, tilt][: 1 + tilt.any()], strict=False))
    with ThreadPoolExecutor(2) as threads:
        rows = [program.formula(point[None])[0] for _, point in cases]
        running = [
            threads.submit(r.run, program.stages, row)
            for (r, _), row in zip(cases, rows, strict=True)
        ]
        try:
            for point in (*(point for _, point in cases), *_far_points(program)):
                comparer.reloaded(point)
            answers = [each.result() for each in running]
        except BaseException:
            for reference in references:
                reference.close()
            raise
    if answers[0].failures:
        raise nominal_error(answers[0], references[0].lines, deck.place)
    for (reference, point), row, theirs in zip(cases, rows, answers, strict=True):
        if theirs.failures:
            continue  # off centre it may leave the model's bins, or simply not converge
        what = comparer.difference(point, comparer.observed(theirs, program.stages), OF_THE_SOLVER)
        if what:
            return [], _blame(what, comparer.assembly, reference, row, deck)
    nominal = comparer.reloaded(0 * tilt)
    warnings = _measure_warnings(comparer.assembly, nominal, answers[0])
    far = [comparer.reloaded(point) for point in _far_points(program)]
    if comparer.assembly.metrics and far == [nominal] * 2:
        warnings.append("the variation moves no metric and no node voltage")
    return warnings, None


def _blame(
    what: str, assembly: Assembly, reference: Reference, row: Floats, deck: Deck
) -> InputError:
    for card in assembly.bench.sequence:
        if card.head in ("alterparam", "altermod"):
            return InputError(
                f"'{card.text}' changes something that the variation is built on, so {what} would "
                "not be what ngspice gives; use `parameters` or `corners` in the study instead",
                card.place,
            )
    cause = f"spiceyield's reading of the deck differs from ngspice's own in {what}"
    return _misread_value(assembly, reference, row) or InputError(cause, deck.place)


def _far_points(program: Program) -> list[Floats]:
    """Points that move every variable, among those that stay in their nominal bins if any do."""
    count = len(program.formula.variables)
    draws = np.random.default_rng(0).standard_normal((2, 200 if program.choices else 1, count))
    points = []
    for scale, candidates in zip((2.0, 0.7), draws, strict=True):
        moved = program.formula(scale * candidates)[:, program.choices].sum(axis=1)
        points.append(scale * candidates[moved.argmin()])
    return points if count else []


def choose_engine(comparer: Comparer, engine: str) -> tuple[Engine, Program, list[str]]:
    """The fastest engine that agrees with reloading, its program, and why if it is a slow one."""
    program, assembly = comparer.program, comparer.assembly
    if comparer.simulator.kind == "batch":
        return "batch", program, []
    if engine == "reload":
        return "reload", program, []
    obstacle = assembly.alterations.obstacle
    if card := assembly.bench.changes_circuit:
        obstacle = f"{card.place}: '{card.text}' changes the circuit between analyses"
    for attempt in dict.fromkeys([program.early_stop, ()]) if obstacle is None else ():
        candidate = replace(program, early_stop=attempt)
        what = _in_place_difference(comparer, candidate)
        if what is None:
            return "in-place", candidate, []
        obstacle = f"altering the loaded circuit gives another answer for {what}"
    return "reload", program, [f"each sample is loaded afresh, which is slower: {obstacle}"]


def _in_place_difference(comparer: Comparer, program: Program) -> str | None:
    job = program.in_place()
    # The nominal point comes last, to show that nothing stays behind from the others.
    for point in (*_far_points(program), np.zeros(len(program.formula.variables))):
        if program.formula(point[None])[:, program.choices].any():
            continue
        observed = comparer.observe(job, point)
        if program.early_stop:
            observed = {name: value for name, value in observed.items() if "the end" not in name}
        if what := comparer.difference(point, observed, OF_ROUNDING):
            return what
    return None


def _misread_value(assembly: Assembly, reference: Reference, row: Floats) -> InputError | None:
    """The first random value that ngspice reads otherwise than we do, if there is one."""
    for target in assembly.alterations.targets[:2000]:
        ask = reference.model_value if target.on_model else reference.instance_value
        theirs = ask(target.device.spice_name, target.parameter)
        ours = float(row[assembly.slots.columns[target.node]])
        if theirs is None or target.parameter in ("l", "w", "ad", "as", "pd", "ps", "u0"):
            continue  # ngspice reports these in other units than they are written in
        if abs(theirs - ours) > 1e-4 * max(abs(theirs), abs(ours)):
            return InputError(
                f"ngspice reads {target.parameter} of {target.device.name} as {theirs:g}, and "
                f"spiceyield as {ours:g}; rewrite the expression with plain parentheses",
                target.line.card.place,
            )
    return None


def _measure_warnings(assembly: Assembly, ours: Mapping[str, float], theirs: Answers) -> list[str]:
    """Where the deck's own `.meas` cards give something else than the commands made of them."""
    printed = {
        found[1]: float(found[2])
        for line in theirs.details[0].log
        if (found := re.match(r"\s*(\S+?)\s*=\s*([-+]?\d\.\d+e[-+]\d+)", line))
    }
    warnings = []
    for name, result in assembly.metrics.items():
        value, own = ours.get(name, np.nan), printed.get(name)
        if result.card.head == ".meas" and own and not abs(value - own) <= 1e-3 * abs(own):
            digits = ". Measurements carry 7 digits, so take a small difference in one .meas"
            warnings.append(
                f"{result.place}: {name} is nominally {value:.6g} here but {own:.6g} in plain "
                f"ngspice{digits if 'param' in result.card.keyed else ''}"
            )
    return warnings
