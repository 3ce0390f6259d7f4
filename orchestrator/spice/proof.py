"""The start-up proof: our deck is the user's, and the fast engine gives the slow one's answers.

ngspice cannot be told each draw, but the calls on one card can be given one variate. The cards
take turns on either side of the nominal, and then all change sides, so that every draw is seen
with both signs and no two cancel by design.
"""

import re
from collections.abc import Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from itertools import cycle
from math import isclose
from typing import get_args

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.errors import InputError, Place
from orchestrator.model import Distribution, Variable
from orchestrator.netlist.calls import RANDOM_CALL
from orchestrator.netlist.dialect import has_pspice_functions
from orchestrator.netlist.reader import Deck
from orchestrator.spice.assemble import Assembly
from orchestrator.spice.comparison import (
    OF_ANOTHER_START,
    OF_ROUNDING,
    OF_THE_SOLVER,
    Comparer,
    Disagreement,
    Observed,
    Reading,
)
from orchestrator.spice.nominal import nominal_error
from orchestrator.spice.passes import Passes
from orchestrator.spice.program import Engine, Program
from orchestrator.spice.reference import Reference
from orchestrator.spice.remarks import remarks_on
from orchestrator.spice.supervisor import Answers, Kind
from orchestrator.study import Study
from orchestrator.variation.conditions import TEMPERATURE, with_parameters, with_temperature
from orchestrator.variation.draws import Site
from orchestrator.variation.formula import Node, Value, formula_of, variables_of

TILTS = (1.3, -1.1, 0.9, -1.4, 1.2)
"""In sigmas, for the cards and the study's parameters in turn."""

_SIDES = (0.0, 1.0, -1.0)


class Proof:
    """The user's deck in ngspice: at the nominal point, off centre, and at the mirror image."""

    def __init__(
        self, deck: Deck, study: Study, parameters: dict[str, Value], kind: Kind, timeout: float
    ) -> None:
        """`parameters` are the values that the study makes random."""
        self.deck, self._study, self._parameters = deck, study, parameters
        self._by_card = _tilts_by_card(deck)
        names = (variable.name for value in parameters.values() for variable in variables_of(value))
        self._by_name = dict(zip(names, cycle(TILTS[::-1])))
        self._references = [self._reference(side, kind, timeout) for side in _SIDES]
        self.nominal = self._references[0]

    def close(self) -> None:
        with ExitStack() as stack:
            for reference in self._references:
                stack.enter_context(closing(reference))

    def begin(self, passes: Passes) -> None:
        """A PDK takes ngspice seconds to read, which it can spend while our deck is assembled."""
        for reference in self._references:
            passes.begin(reference, reference.load, passes=0)

    def of_deck(
        self, comparer: Comparer, sites: Mapping[str, Site]
    ) -> tuple[list[str], InputError | None]:
        """Warnings, or how our deck differs. `sites` are those of the deck's own draws."""
        program, passes = comparer.program, comparer.passes
        points = self._points(program, sites)
        rows = list(map(comparer.row_at, points))
        runs = {
            (reference, program.stages, row.tobytes()): partial(reference.run, program.stages, row)
            for reference, row in zip(self._references, rows, strict=False)
        }
        for key, run in runs.items():
            passes.begin(key, run)
        comparer.foresee_reloads(everywhere := (*points, *far_points(program)))
        for point in everywhere:  # they also show how far each metric can move
            comparer.reloaded(point)
        answers = [passes.finish(key, run) for key, run in runs.items()]
        if answers[0].failures:
            raise nominal_error(answers[0], self.nominal.lines, self.deck.place)
        nominal = comparer.reloaded(points[0])
        warnings = remarks_on(self.nominal, answers[0].details[0], comparer.assembly, nominal)
        cases = zip(self._references, points, rows, answers, strict=False)
        for reference, point, row, theirs in cases:
            if theirs.failures:
                continue  # off centre it may leave the model's bins, or simply not converge
            observed = comparer.observed(theirs, program.stages)
            if what := comparer.difference(point, observed, OF_THE_SOLVER):
                return [], _blame(what, comparer, reference, row, self.deck)
        return [*warnings, *_measure_warnings(comparer.assembly, nominal, answers[0])], None

    def of_warm_start(self, cold: Comparer, warm: Comparer, sites: Mapping[str, Site]) -> None:
        """Raises if the nominal voltages, as a first guess, lead to another solution."""
        warm.foresee_reloads(points := self._points(cold.program, sites))
        for point in points:
            if cold.reloaded(point) and (
                what := cold.difference(point, warm.reloaded(point), OF_ANOTHER_START)
            ):
                raise InputError(
                    f"`warm_start` changes {what}: the circuit has more than one state, or is "
                    "solved too loosely. Leave it out",
                    self._study.place("solver", "warm_start"),
                )

    def _points(self, program: Program, sites: Mapping[str, Site]) -> list[Floats]:
        tilt = np.array(
            [
                self._tilt(sites[v.name].place) if v.name in sites else self._by_name.get(v.name, 0)
                for v in program.formula.variables
            ]
        )
        return [side * tilt + 0.0 for side in (_SIDES if tilt.any() else _SIDES[:1])]  # no -0

    def _tilt(self, place: Place) -> float:
        return self._by_card.get(place, TILTS[0])

    def _reference(self, side: float, kind: Kind, timeout: float) -> Reference:
        values = {name: self._at(side, value) for name, value in self._parameters.items()}
        deck, place = self.deck, self._study.place("variation")
        if TEMPERATURE in values:
            deck = with_temperature(deck, values.pop(TEMPERATURE), place)
        scale = side if self._study.variation.netlist else 0.0
        laws = [Variable("", distribution=each) for each in get_args(Distribution)]
        variates = {
            z: tuple(float(law.variate(np.array(scale * z))) if scale else 0.0 for law in laws)
            for z in TILTS
        }
        deck = with_parameters(deck, values, place)
        return Reference(deck, kind, timeout, lambda place: variates[self._tilt(place)])

    def _at(self, side: float, value: Value) -> float:
        if not isinstance(value, Node):
            return value
        formula = formula_of([value])
        point = [side * self._by_name[variable.name] for variable in formula.variables]
        return float(formula(np.array([point]))[0, 0])


def _tilts_by_card(deck: Deck) -> dict[Place, float]:
    """A call may pass through a function to another card, so those cards all keep the first."""
    functions = {c.words[1].text for c in deck.cards if c.head == ".func" and c.words[1:]}
    functions |= {"pwrs"} if has_pspice_functions(deck.behaviour) else set()
    cards = [card for card in deck.cards if RANDOM_CALL.search(card.text)]
    alike = {card.place for card in cards if functions and card.names & functions}
    places = dict.fromkeys(card.place for card in cards if card.place not in alike)
    return dict(zip(places, cycle(TILTS)))


def _blame(
    what: Disagreement, comparer: Comparer, reference: Reference, row: Floats, deck: Deck
) -> InputError:
    for card in comparer.assembly.bench.sequence:
        if card.head in ("alterparam", "altermod"):
            return InputError(
                f"'{card.text}' changes something that the variation is built on, so {what} would "
                "not be what ngspice gives; use `parameters` or `corners` in the study instead",
                card.place,
            )
    cause = f"spiceyield's reading of the deck differs from ngspice's own in {what}"
    return _misread_value(comparer, reference, row) or InputError(cause, deck.place)


def far_points(program: Program) -> list[Floats]:
    """Points that move every variable, among those that stay in their nominal bins if any do."""
    count = len(program.formula.variables)
    draws = np.random.default_rng(0).standard_normal((2, 200 if program.choices else 1, count))
    points = []
    for scale, candidates in zip((2.0, 0.7), draws, strict=True):
        moved = program.formula(scale * candidates)[:, program.choices].sum(axis=1)
        points.append(scale * candidates[moved.argmin()])
    return points if count else []


def foresee_engine(comparer: Comparer, engine: str) -> None:
    """The trial of the in-place engine is the longest chain of passes, so it starts first."""
    may_alter = engine == "auto" and comparer.passes.simulator.kind == "library"
    if may_alter and comparer.assembly.alterations.obstacle is None:
        points = _in_place_points(comparer.program)
        comparer.foresee(comparer.program.in_place(), *map(comparer.row_at, points))


def choose_engine(comparer: Comparer, engine: str) -> tuple[Engine, Program, list[str]]:
    """The fastest engine that agrees with reloading, its program, and why if it is a slow one."""
    program, assembly = comparer.program, comparer.assembly
    if comparer.passes.simulator.kind == "batch":
        return "batch", program, []
    if engine == "reload":
        return "reload", program, []
    obstacle = assembly.alterations.obstacle
    for attempt in dict.fromkeys([program.early_stop, ()]) if obstacle is None else ():
        candidate = replace(program, early_stop=attempt)
        what = _in_place_difference(comparer, candidate)
        if what is None:
            return "in-place", candidate, []
        obstacle = f"altering the loaded circuit gives another answer for {what}"
    return "reload", program, [f"each sample is loaded afresh, which is slower: {obstacle}"]


def _in_place_points(program: Program) -> list[Floats]:
    """The nominal point comes last, to show that nothing stays behind from the others."""
    points = (*far_points(program), np.zeros(len(program.formula.variables)))
    return [point for point in points if not program.formula(point[None])[:, program.choices].any()]


def _in_place_difference(comparer: Comparer, program: Program) -> Disagreement | None:
    comparer.foresee_reloads(points := _in_place_points(program))
    in_turn = comparer.observed_in_turn(program.in_place(), points)
    for point, observed in zip(points, in_turn, strict=True):
        if program.early_stop:
            observed = {key: value for key, value in observed.items() if not key.at_end}
        if what := comparer.difference(point, observed, OF_ROUNDING):
            return what
    return None


def _misread_value(comparer: Comparer, reference: Reference, row: Floats) -> InputError | None:
    """The first random value that ngspice loads otherwise from our deck, if there is one."""
    targets = comparer.assembly.alterations.targets[:2000]
    questions = [target.question for target in targets]
    loaded = zip(targets, reference.values(questions), comparer.loaded(questions, row), strict=True)
    for target, theirs, ours in loaded:
        if theirs is not None and ours is not None and not isclose(theirs, ours, rel_tol=1e-4):
            return InputError(
                f"ngspice reads {target.parameter} of {target.device.name} as {theirs:g}, and "
                f"spiceyield as {ours:g}; rewrite the expression with plain parentheses",
                target.line.card.place,
            )
    return None


def _measure_warnings(assembly: Assembly, ours: Observed, theirs: Answers) -> list[str]:
    """Where the deck's own `.meas` cards give something else than the commands made of them."""
    printed = {
        found[1]: float(found[2])
        for line in theirs.details[0].log
        if (found := re.match(r"\s*(\S+?)\s*=\s*([-+]?\d\.\d+e[-+]\d+)", line))
    }
    warnings = []
    for name, result in assembly.metrics.items():
        value, own = ours.get(Reading(name), np.nan), printed.get(name)
        if result.card.head == ".meas" and own and not abs(value - own) <= 1e-3 * abs(own):
            digits = ". Measurements carry 7 digits, so take a small difference in one .meas"
            warnings.append(
                f"{result.place}: {name} is nominally {value:.6g} here but {own:.6g} in plain "
                f"ngspice{digits if 'param' in result.card.keyed else ''}"
            )
    return warnings
