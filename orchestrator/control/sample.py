"""One sample cut out of a trace: a backward slice from its analyses and measurements.

See Weiser, "Program Slicing" (1984). What the slice leaves out is what served the loop alone:
counters, the storing of each pass, and the statistics after the last.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, count

from orchestrator.control.draws import Register
from orchestrator.control.loops import Choice
from orchestrator.control.steps import Step, Visit
from orchestrator.control.syntax import assignment, flattened, written_by
from orchestrator.errors import InputError
from orchestrator.model import Distribution, Level, Variable
from orchestrator.netlist.cards import Card
from orchestrator.variation.formula import Value
from orchestrator.variation.scope import Scope

_REDEFINITION = re.compile(r"alterparam (\w+ ?= ?[^\s$]+)")
_ONLY_IF_NEEDED = ("alter", "altermod", "alterparam", "setplot", "destroy", "compose", "strcmp")


@dataclass(frozen=True, slots=True)
class BlockDraw:
    """A random call of the block, under the name of what it goes into."""

    parameter: str
    distribution: Distribution
    device: str
    label: str


class Slice:
    """The steps of one sample, at one corner."""

    def __init__(self, steps: Sequence[Step], choice: Choice, *, is_plain: bool) -> None:
        """A block that `is_plain` has no loop, branch or draw, and keeps all its lines."""
        self._all, self.choice, self._is_plain = steps, choice, is_plain

    def passes_of(self, visit: Visit) -> list[int]:
        return [self.choice.passes[visit]] if visit in self.choice.passes else visit.kept

    def is_repetition(self, visit: Visit) -> bool:
        """Whether the study repeats the loop's passes, so that they never see each other."""
        return visit.kind == "monte-carlo" or visit in self.choice.passes

    def steps(self, wanted: Collection[str], *, keeps_numbers: bool) -> list[Step]:
        """`wanted` are names that the study uses. With `keeps_numbers`, so it does of plots."""
        used = {name for step in self._all for name in _variables_in(step)}
        waiting = [
            step
            for step in self._all
            if self._is_chosen(step) and self._is_root(step, wanted, used, keeps_numbers)
        ]
        kept = set(waiting)
        while waiting:
            step = waiting.pop()
            if "sy_table" in step.card.text:
                cause = "a vector of draws can only be used one element at a time, in a plain sum"
                raise InputError(f"{cause} or product with constants", step.card.place)
            for other in self._needed_by(step):
                if other not in kept:
                    kept.add(other)
                    waiting.append(other)
        taken = self.choice.conditions.keys()
        return _without_idle_resets(
            [s for s in self._all if s in kept and not (s.changes and s.changes.keys() <= taken)]
        )

    def _is_chosen(self, step: Step) -> bool:
        return all(number in self.passes_of(visit) for visit, number in step.passes.items())

    def _stands_alone(self, step: Step) -> bool:
        """Whether it uses no result of another sample or corner."""
        return all(
            step.passes.get(visit) == number
            for source in step.analyses
            for visit, number in source.passes.items()
            if self.is_repetition(visit)
        )

    def _is_root(
        self, step: Step, wanted: Collection[str], used: Collection[str], keeps_numbers: bool
    ) -> bool:
        head, names = step.card.head, written_by(step.card)
        if step.simulates:
            self._refuse_statistics(step)
            return True
        if not self._stands_alone(step):
            return False
        if head == "destroy":  # old plots slow a long sweep down
            return keeps_numbers or any(len(self.passes_of(v)) > 1 for v in step.passes)
        if self._is_plain or step.output or not set(wanted).isdisjoint(names):
            return True
        if head == "let":
            is_stored = any(map(self.is_repetition, step.passes)) and _is_store(step)
            return bool(step.analyses) and not is_stored
        if head in ("set", "option"):
            return not step.changes and not set(names) & set(used)
        return head not in _ONLY_IF_NEEDED

    def _refuse_statistics(self, step: Step) -> None:
        for each in (*(step.circuit or {}).values(), step):
            if not self._stands_alone(each):
                raise InputError(
                    "this line sets the circuit by the results of a Monte Carlo loop, which one "
                    "sample does not have; give the commands of one sample under `analysis`",
                    each.card.place,
                )

    def _needed_by(self, step: Step) -> Iterator[Step]:
        for other in step.needs:
            if other.card.head == "destroy" and (step.declared_by or not written_by(step.card)):
                continue  # it only matters as the way back to where new vectors outlast a plot
            is_result = other.analyses or other.card.head in ("setplot", "destroy")
            if (self._is_chosen(other) and self._stands_alone(other)) or not is_result:
                yield other
        for other in step.declared_by:
            is_allocation = other.written is not step.written and "sy_draw" not in other.card.text
            if not other.analyses and (self._is_chosen(other) or is_allocation):
                yield other


def _is_store(step: Step) -> bool:
    let = assignment(step.written.text) if isinstance(step.written, Card) else None
    return let is not None and (let.index is not None or "$" in let.name)


def _variables_in(step: Step) -> set[str]:
    lines = " ".join(card.text for card in flattened([step.written]))
    return {f"${name}" for name in re.findall(r"\$[?#]?(\w+)", lines)}


def _without_idle_resets(steps: list[Step]) -> list[Step]:
    """A sample starts on a fresh circuit, and stays the same die through a `reset`.

    So a reset matters only where it undoes a change that an analysis has seen, or brings in a
    parameter. What it undoes before the first analysis is left out instead.
    """
    analyses = [at for at, step in enumerate(steps) if step.simulates]
    first, last = analyses[0], analyses[-1]
    in_force = {change for at in analyses for change in (steps[at].circuit or {}).values()}
    before = [at for at, step in enumerate(steps[:first]) if step.card.head == "reset"]
    kept, is_changed, written = list[Step](), False, as_parameters(steps)
    for at, step in enumerate(steps):
        if step.card.head == "reset":
            kept += [step] * (is_changed and at < last)
            is_changed = False
        elif before and at < before[-1] and step.changes and step not in in_force:
            continue
        else:
            kept.append(step)
            is_changed |= bool(step.changes) and step not in written
    return kept


def as_parameters(steps: Sequence[Step]) -> dict[Step, Card]:
    """The `alterparam`s that hold from the first analysis on, each as a `.param` card."""
    first = next(at for at, step in enumerate(steps) if step.simulates)
    later = {target for step in steps[first:] for target in step.changes}
    return {
        step: Card(f".param {found[1]}", step.card.place)
        for target, step in (steps[first].circuit or {}).items()
        if step in steps and (found := _REDEFINITION.fullmatch(step.card.text))
        if not (target in later and "sy_draw" in found[1])  # `alterparam` finds no random one
    }


def draws_of(steps: Sequence[Step], register: Register) -> tuple[list[BlockDraw], list[Card]]:
    """The draws that these steps use, and a `.param` for each and for each formula on them."""
    draws, cards = dict[str, BlockDraw](), dict[str, Card]()
    for step in steps:
        for card in flattened([step.resolved]):
            for name in register.behind(card.text):
                formula = register.formulas.get(name, "0")
                cards.setdefault(name, Card(f".param {name}={{{formula}}}", card.place))
                if name in register.variates and name not in draws:
                    draws[name] = BlockDraw(
                        name, register.variates[name], *_destination(step, card)
                    )
    return list(draws.values()), list(cards.values())


def as_variables(draws: Sequence[BlockDraw], scope: Scope) -> dict[str, Value]:
    """Make each draw's parameter a variable of the circuit."""
    graph, values = scope.draws.graph, dict[str, Value]()
    for draw in draws if scope.draws.enabled else ():
        stem = ".".join(filter(None, [draw.device, draw.label]))
        names = chain([stem], (f"{stem}#{number}" for number in count(2)))
        name = next(name for name in names if not graph.has(name))
        level: Level = "device" if draw.device else "die"
        variable = Variable(name, level, draw.device, draw.label, draw.distribution)
        graph.deck_names.add(name)
        values[draw.parameter] = graph.variate(variable)
        scope.fix(draw.parameter, values[draw.parameter])
    return values


def _destination(step: Step, card: Card) -> tuple[str, str]:
    """The device, if there is one, and the quantity that a line sets."""
    for target in step.changes if card is step.resolved else ():
        if target[0] == "alter":
            return re.sub(r"^[a-z]\.(?=x)", "", target[1]), target[2]
        return "", ".".join(target[1:]).replace(" ", ".")
    return "", next(iter(written_by(card)), "draw").removeprefix("$")
