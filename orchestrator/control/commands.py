"""What each command does to the plots, the variables and the circuit, short of simulating it."""

import copy
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from orchestrator.control.changes import Target, alteration, targets_of
from orchestrator.control.counters import counters_of
from orchestrator.control.draws import Macro, as_let, draws_anything, expanded, with_variates
from orchestrator.control.memory import CONST, UNKNOWN, Binding, Memory, Reads
from orchestrator.control.outputs import outputs_of
from orchestrator.control.steps import Output, Step, Visit
from orchestrator.control.syntax import (
    ALTERS,
    SIMULATES,
    Statement,
    argument,
    assignment,
    flattened,
    heads,
    inputs,
    opening,
    read_by,
    rewritten,
    simulates,
    steering,
    written_by,
)
from orchestrator.control.values import MAX_LENGTH, SIGNAL, Known, as_index, is_constant
from orchestrator.errors import InputError
from orchestrator.model import Distribution
from orchestrator.netlist.cards import Card
from orchestrator.netlist.control import (
    SHOWS,
    TRANSFORMS,
    safe_expression,
    settings_in,
)
from orchestrator.netlist.expression import literal

_DEFINITION = re.compile(r"define (\w+) ?\(([^()]*)\) ?=? ?(.+)")


@dataclass(frozen=True, slots=True)
class Surroundings:
    """What a block sees of its deck."""

    constants: Mapping[str, float] = field(default_factory=dict)
    """The values of `.csparam`."""
    functions: Mapping[tuple[str, int], Macro] = field(default_factory=dict)
    nodes: Collection[str] = ()
    analyses: Sequence[str] = ()
    """The kinds of analysis that `run` stands for, in order."""


class Machine:
    """Executes commands on what is known, and records a step for each."""

    def __init__(self, surroundings: Surroundings) -> None:
        self.surroundings = surroundings
        self.memory = Memory(surroundings.constants, surroundings.nodes)
        self.macros = dict(surroundings.functions)
        self.steps: list[Step] = []
        self.passes: Mapping[Visit, int] = {}
        self.circuit: dict[Target, Step] = {}
        self.pending: dict[Target, Step] = {}
        """Parameters that have been altered, and will take effect at the next `reset`."""
        self.last_analysis: frozenset[Step] = frozenset()

    def copy(self) -> "Machine":
        twin = copy.copy(self)
        twin.memory, twin.macros, twin.steps = self.memory.copy(), {**self.macros}, [*self.steps]
        twin.circuit, twin.pending = {**self.circuit}, {**self.pending}
        return twin

    def value(self, text: str, card: Card) -> Known:
        """What an expression on this line comes to; nothing, if a draw is made in it."""
        if draws_anything([Card(text, card.place)], self.macros):
            return None
        return self._evaluate(self.memory.substituted(text, Reads())[1], card, Reads())

    def execute(self, written: Card) -> None:
        card = as_let(written)
        if not draws_anything([card], self.macros):
            for output in outputs_of(card):
                self._output(written, output)
        if card.head in SHOWS or card.head == "label":
            return
        if card.head == "define":
            self._define(card)
        elif card.head in ("set", "option") and (self.passes or "$" in card.text):
            for name, value in settings_in(card.text):
                text = f"{card.head} {name}" + f"={value}" * bool(value)
                self._command(written, Card(text, card.place))
        else:
            self._command(written, card)

    def execute_whole(self, statement: Statement, *, may_leave: bool = False) -> None:
        """A statement whose course depends on results: all that it assigns becomes unknown."""
        memory, lines, reads = self.memory, list(flattened([statement])), Reads()
        assigned = dict.fromkeys(name for card in lines for name in written_by(card))
        origins: dict[Card, Card] = {}

        def resolved(card: Card) -> list[Card]:
            if card.head == "define":
                return [card] * self._define(card, record=False)
            new = card if card.head in SHOWS else self._with_draws(as_let(card))
            new = Card(memory.substituted(new.text, reads, assigned)[0], card.place)
            origins[new] = card
            return [new]

        (whole,) = rewritten((statement,), resolved)
        is_effective = simulates(statement) or not heads(statement).isdisjoint(ALTERS)
        decisive = steering((statement,)) if is_effective else inputs(whole)
        others = Reads()
        for name in sorted(inputs(whole)):
            self._look_at(name, reads if name in decisive or name not in assigned else others)
        for before in filter(None, map(memory.find, assigned)):  # a branch may leave it as it is
            others.steps |= {before.step} if before.step else set()
        if not simulates(statement) and self._reads_signals(whole):
            reads.add(memory.plots[memory.current].signals)
        text = " ".join(card.text for card in flattened([whole]) if card.head not in SHOWS)
        step = self._record(statement, whole, reads, self._decisive_part(whole, decisive))
        step.origins, step.may_leave = origins, may_leave
        step.counters = counters_of(whole, self._is_fixed)
        step.needs |= others.steps | self._selector()
        if simulates(statement):
            if "reset" in heads(statement):
                step.needs.update(self.pending.values())
            self._simulate(step)
        signature = hash((memory.register.shape(text), *reads.signatures, *others.signatures))
        for name in assigned:
            carried = memory.find(name) if name in inputs(whole) else None
            analyses = step.analyses | (carried.analyses if carried else frozenset())
            self._bind(name, Binding(step, signature, analyses=analyses), step)
        for card in flattened([whole]):
            step.changes |= dict.fromkeys(targets_of(card))
        self._change(step)
        if simulates(statement) or not heads(statement).isdisjoint(("setplot", *TRANSFORMS)):
            born = {name: memory.find(name) for name in assigned if name[0] != "$"}
            memory.lose_track(step)
            for name, binding in born.items():
                if binding and not memory.find(name):
                    memory.assign(name, binding)

    def _is_fixed(self, name: str) -> bool:
        """A variable that the block does not set comes from ngspice's start-up files."""
        if (binding := self.memory.find(name)) is None:
            return name[0] == "$" and name not in ("$curplot", "$sim_status")
        parts = (binding, *binding.elements.values())
        return all(not part.analyses and is_constant(part.value) for part in parts)

    def _reads_signals(self, whole: Statement) -> bool:
        text = " ".join(card.text for card in flattened([whole]) if card.head not in SHOWS)
        is_node = not inputs(whole).isdisjoint([*self.surroundings.nodes, "time", "frequency"])
        return is_node or "meas" in heads(whole) or re.search(SIGNAL, text) is not None

    def _decisive_part(self, whole: Statement, names: Collection[str]) -> int:
        """The signature of a whole statement, without the lines that only count or store."""
        lines = [
            card.text
            for card in flattened([whole])
            if card.head not in SHOWS
            and (card.head not in ("let", "set") or any(n in names for n in written_by(card)))
        ]
        found = (self.memory.find(name) for name in sorted(inputs(whole)) if name in names)
        signatures = [binding.signature for binding in found if binding]
        return hash((self.memory.register.shape(" ".join(lines)), *signatures))

    def _command(self, written: Card, card: Card) -> None:
        reads, drawn = Reads(), self._with_draws(card)
        text, plain = self.memory.substituted(drawn.text, reads)
        card, full = Card(text, card.place), Card(plain, card.place)
        if card.head in ("let", "compose"):
            self._assign(written, card, full, reads)
        elif card.head in ("alter", "altermod", "alterparam"):
            self._alter(written, card, full, reads)
        elif card.head in ("set", "option", "unset", "strcmp"):
            self._set(written, card, full, reads)
        elif card.head in ("meas", "fourier", "setscale", *TRANSFORMS):
            self._measure(written, card, full, reads)
        elif card.head in SIMULATES:
            self._analyse(written, card, reads)
        else:
            self._housekeep(self._record(written, card, reads), argument(full).split())

    def _assign(self, written: Card, card: Card, full: Card, reads: Reads) -> None:
        let, as_run = assignment(full.text), assignment(card.text)
        if let and as_run:
            name, value = let.name, self._evaluate(let.expression, card, reads)
            index = as_index(self._evaluate(let.index, card, reads)) if let.index else None
            spelled = None if isinstance(value, tuple) else self.memory.spelled(value, "")
            if spelled and (let.index is None or index is not None) and "$" not in as_run.name:
                target = name if index is None else f"{name}[{index}]"
                card, reads = Card(f"let {target} = ({spelled})", card.place), Reads()
        elif card.head == "compose" and written_by(full):
            name, value, index = written_by(full)[0], self._composed(full, reads), None
        else:
            return
        step = self._record(written, card, reads)
        signature = self._signature_of(value) or step.signature
        binding = Binding(step, signature, value, analyses=step.analyses)
        if let and let.index:
            old = self.memory.assign_element(name, index, binding)
            step.needs |= {old.step} if old and old.step else set()
        else:
            self._bind(name, binding, step)
        if value is None or name not in self.memory.plots[CONST].vectors:
            step.needs |= self._selector()

    def _composed(self, card: Card, reads: Reads) -> Known:
        for name in read_by(card) & self.memory.plots[CONST].vectors.keys():
            self.memory.read(name, reads)
        if listed := re.fullmatch(r"compose \S+ values (.+)", card.text):
            values = [self._evaluate(word, card, reads) for word in listed[1].split()]
            # A sign between two values would be read as a subtraction.
            is_plain = is_constant(tuple(v for v in values if not isinstance(v, tuple)))
            is_plain &= not re.search(r" [-+]", listed[1])
            return tuple(v for v in values if isinstance(v, float)) if is_plain else None
        given = {key: literal(value) for key, value in settings_in(card.text) if value}
        start, stop, step, count = (given.pop(k, None) for k in ("start", "stop", "step", "lin"))
        if given or start is None or stop is None or (step is None) == (count is None):
            return None
        step = step or (stop - start) / max(1, (count or 0) - 1)
        count = count or ((stop - start) / step + 1 + 1e-9 if step else 0)
        return (
            tuple(start + n * step for n in range(int(count))) if 2 <= count <= MAX_LENGTH else None
        )

    def _alter(self, written: Card, card: Card, full: Card, reads: Reads) -> None:
        found, as_run = alteration(full.text), alteration(card.text)
        value: Known = None
        if found and as_run and not (given := found[1]).startswith("["):
            if card.head == "alterparam":  # its value is pasted into the deck
                value = literal(given.strip("{}'"))
            else:
                value = self._evaluate(given, card, reads)
            spelled = None if isinstance(value, tuple) else self.memory.spelled(value, "")
            if spelled and UNKNOWN not in full.text:
                card, reads = Card(f"{as_run[0]} = {spelled}", card.place), Reads()
        step = self._record(written, card, reads)
        step.needs |= self._selector() if reads.signatures else set()
        step.changes = dict.fromkeys(targets_of(full), value if isinstance(value, float) else None)
        self._change(step)

    def _set(self, written: Card, card: Card, full: Card, reads: Reads) -> None:
        step = self._record(written, card, reads)
        items = settings_in(full.text)
        if card.head == "strcmp":
            name, *texts = argument(full).replace('"', "").split() or [""]
            is_known = len(texts) == 2 and UNKNOWN not in full.text
            items = [(name, "0" if is_known and texts[0] == texts[1] else UNKNOWN)]
        for name, value in items:
            if card.head == "unset":
                self.memory.variables.pop(name, None)
            elif card.head != "option":
                words = None if UNKNOWN in value else _words_of(value)
                self.memory.variables[name] = Binding(
                    step,
                    step.signature,
                    words=words,
                    is_plot="$" in card.text and words is not None,
                    analyses=step.analyses,
                )
        values = dict(items)
        step.changes = {target: literal(values[target[1]]) for target in targets_of(full)}
        self._change(step)

    def _measure(self, written: Card, card: Card, full: Card, reads: Reads) -> None:
        reads.add(self.memory.plots[self.memory.current].signals)
        for name in sorted(read_by(full)):
            if self.memory.find(name):
                self.memory.read(name, reads)
        step = self._record(written, card, reads)
        step.needs |= self._selector()
        for name in written_by(full):
            default = self.memory.find(name)
            if default and default.step and default.step.card.head == "let":
                step.needs.add(default.step)  # it stands if the measurement fails
            self._bind(name, Binding(step, step.signature, analyses=step.analyses), step)
        if card.head in TRANSFORMS:
            kind = self.memory.current.rstrip("0123456789")
            self.memory.new_plot(kind if card.head in ("linearize", "cutout") else "sp", step)

    def _analyse(self, written: Card, card: Card, reads: Reads) -> None:
        step = self._record(written, card, reads)
        self._simulate(step)
        for kind in self.surroundings.analyses if card.head == "run" else [card.head]:
            for _ in range(2 if kind == "noise" else 1):
                self.memory.new_plot(kind, step)

    def _housekeep(self, step: Step, words: list[str]) -> None:
        if step.card.head == "reset":
            self.circuit, self.last_analysis = {**self.pending}, frozenset()
        elif step.card.head == "setplot" and words:
            step.needs |= self._selector() if words[0] in ("previous", "next") else set()
            self.memory.select(words[0].strip("{}"), step)
        elif step.card.head == "destroy":
            self.memory.destroy(words, step)
        elif step.card.head == "unlet":
            for name in words:
                self.memory.forget(name)
        elif step.card.head in ("reshape", "transpose", "cross"):
            reads = Reads()
            for name in read_by(step.card):
                self._look_at(name, reads)
            step.needs |= reads.steps | self._selector()
            step.analyses |= reads.analyses
            self._bind(words[0] if words else "", Binding(step, analyses=step.analyses), step)

    def _define(self, card: Card, *, record: bool = True) -> bool:
        """Whether ngspice needs the definition too. One that draws is written out instead."""
        found = _DEFINITION.fullmatch(card.text)
        if found:
            arguments = tuple(re.findall(r"\w+", found[2]))
            self.macros[found[1], len(arguments)] = Macro(arguments, found[3])
        is_needed = not (found and draws_anything([Card(found[3], card.place)], self.macros))
        if is_needed and record:
            self._record(card, card, Reads())
        return is_needed

    def _output(self, written: Card, output: Output) -> None:
        reads = Reads()
        text = expanded(output.expression, self.surroundings.functions, written.place)
        text, plain = self.memory.substituted(safe_expression(Card(text, written.place)), reads)
        is_known = self._evaluate(plain, written, reads) is not None
        if not is_known and (reads.analyses or (reads.devices and self.last_analysis)):
            step = self._record(written, Card(f"print {text}", written.place), reads)
            step.needs |= self._selector()
            bare = self.memory.find(plain.replace("{", "").replace("}", ""))
            step.output, step.shows = output, bare.step if bare and not bare.elements else None
            if step.shows and step.shows.card.head in ("let", "meas"):
                step.needs = {step.shows}  # that is a result already, wherever it is shown from

    def _with_draws(self, card: Card) -> Card:
        """The line with the deck's functions written out, and a variable for each random call."""
        if card.head not in ("alter", "altermod", "let", "if", "while", "dowhile"):
            return card
        draws = draws_anything([card], self.macros)
        text = expanded(
            card.text, self.macros if draws else self.surroundings.functions, card.place
        )
        if text == card.text and not draws:
            return card

        def variate(distribution: Distribution, given: str) -> str:
            shape = self.value(given, card)
            if isinstance(shape, tuple):
                name = f"sy_table{len(self.memory.tables)}"
                table = tuple(self.memory.register.draw(distribution) for _ in shape)
                self.memory.tables[name] = table
                return name
            if shape is None and re.search(rf"{SIGNAL}|\btime\b|vec", given):
                cause = f"cannot tell how many values '{card.text}' draws; draw one at a time"
                raise InputError(cause, card.place)
            return f"({self.memory.spelled(self.memory.register.draw(distribution))})"

        text = with_variates(text, card.place, variate, lambda given: self.value(given, card))
        return Card(safe_expression(Card(text, card.place)), card.place)

    def _evaluate(self, text: str, card: Card, reads: Reads) -> Known:
        return self.memory.evaluate(expanded(text, self.macros, card.place), reads)

    def _look_at(self, name: str, reads: Reads) -> None:
        if binding := self.memory.find(name):
            for each in (binding, *binding.elements.values()):
                reads.add(each)

    def _record(
        self, written: Statement, resolved: Statement, reads: Reads, signature: int | None = None
    ) -> Step:
        if signature is None:
            shape = self.memory.register.shape(opening(resolved).text)
            signature = hash((shape, *reads.signatures))
        step = Step(written, resolved, self.passes, reads.steps, signature=signature)
        step.analyses = frozenset(reads.analyses)
        if reads.devices:
            changes = [s for target, s in self.circuit.items() if target[1] in reads.devices]
            step.needs.update(changes)
            # A device is asked for a result, or else for what an earlier pass has left on it.
            if step.card.head not in ALTERS or any(s.passes != self.passes for s in changes):
                step.analyses |= self.last_analysis
        self.steps.append(step)
        return step

    def _signature_of(self, value: Known) -> int:
        """0 for a value that is not known."""
        spelled = self.memory.spelled(value, "") if not isinstance(value, tuple) else None
        return self.memory.register.shape(spelled) if spelled else 0

    def _selector(self) -> set[Step]:
        return {self.memory.selected_by} if self.memory.selected_by else set()

    def _bind(self, name: str, binding: Binding, step: Step) -> None:
        if name.startswith("$"):
            self.memory.variables[name[1:]] = replace(binding, words=None)
        elif (old := self.memory.assign(name, binding)) and old.creator:
            step.declared_by.add(old.creator)

    def _simulate(self, step: Step) -> None:
        step.circuit = {**self.circuit}
        step.needs.update(self.circuit.values())
        step.analyses |= {step}
        self.last_analysis = frozenset([step])

    def _change(self, step: Step) -> None:
        for target in step.changes:
            (self.pending if target[0] == "param" else self.circuit)[target] = step


def _words_of(value: str) -> tuple[str, ...]:
    """A variable's value as `$` gives it back: a number has been rounded to six digits."""

    def word(text: str) -> str:
        number = literal(text)
        return text.strip('"') if number is None else f"{number:.6g}"

    if value.startswith("("):
        return tuple(map(word, value.strip("() ").split()))
    return (word(value) if value else "true",)
