"""The commands of one sample, with a name for each number that its author measured or showed."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum

from orchestrator.control.outputs import as_name, name_for, outputs_of
from orchestrator.control.sample import Slice
from orchestrator.control.steps import Output, Step
from orchestrator.control.syntax import (
    Branch,
    Loop,
    Statement,
    argument,
    assignment,
    flattened,
    names_in,
    opening,
    rewritten,
    written_by,
)
from orchestrator.netlist.cards import Card
from orchestrator.netlist.control import SHOWS

METRIC = "sy_metric"
"""`sy_metric name = expression`: a result that has no vector of that name."""
DISTORTION = "sy_distortion"
"""`sy_distortion name = frequency signal`: the total harmonic distortion, in percent."""
MEASURES = "sy_measures"
"""`sy_measures suffix`: the deck's `.meas` cards follow the next analysis, under longer names."""

_MOST_PASSES_SHOWN = 32


class Prominence(IntEnum):
    """When a result is a metric."""

    ALWAYS = 0
    IF_NOTHING_ELSE = 1
    ON_REQUEST = 2


@dataclass(frozen=True, slots=True)
class Readout:
    """Where the author's own block has a result: at this line, in these passes."""

    line: Card
    expression: str
    passes: tuple[tuple[Loop, int], ...]
    is_after: bool


@dataclass
class Script:
    """What one sample runs."""

    commands: list[Card] = field(default_factory=list)
    attached: list[tuple[str, Card]] = field(default_factory=list)
    """Commands to follow the last analysis of a kind, as a `.meas` card does."""
    prominence: dict[str, Prominence] = field(default_factory=dict)
    readouts: dict[str, Readout] = field(default_factory=dict)
    shown: dict[str, str] = field(default_factory=dict)
    """The expression behind each name that stands for a print or a plot."""

    def hidden(self, least: Prominence, requested: Collection[str]) -> set[str]:
        """The results that are less prominent than this, and that nobody asks for."""
        return {n for n, rank in self.prominence.items() if rank > least and n not in requested}


class ScriptWriter:
    def __init__(
        self, part: Slice, steps: Sequence[Step], nodes: Iterable[str], *, is_plain: bool
    ) -> None:
        self.script, self._part, self._is_plain = Script(), part, is_plain
        lines = [card for step in steps for card in flattened([step.resolved])]
        self._nodes = list(nodes)
        self._taken = {*self._nodes, *(name for card in lines for name in written_by(card))}
        self._names: dict[Step, str] = {}
        self._copied: set[str] = set()
        """The results that are the vector of their name, and not what was stored in it."""
        self._run = {step.written for step in steps if not step.output}
        visits = {visit for step in steps for visit in step.passes}
        self._combined = {v for v in visits if any(s.spans(v) for s in steps if not s.output)}
        for step in steps:
            if step.simulates and (suffix := self._suffix(step)):
                self.script.commands.append(Card(f"{MEASURES} {suffix}", step.card.place))
            if step.output:
                self._show(step, step.output)
            elif isinstance(step.resolved, Card):
                self._command(step, step.resolved)
            else:
                self._whole(step, step.resolved)

    def attach(self, directives: Iterable[Card]) -> None:
        """The deck's `.four`, `.print` and `.plot` cards."""
        for card in directives:
            kind, _, rest = argument(card).partition(" ")
            if card.head == ".four":
                lines = self._distortion(
                    Card(f"fourier {kind} {rest}", card.place), Prominence.ALWAYS
                )
                self.script.attached += [("tran", line) for line in lines]
            elif card.head in (".print", ".plot"):
                for output in outputs_of(Card(f"plot {rest}", card.place)):
                    line = self._expression(output, output.expression, card, "")
                    self.script.attached.append((kind, line))

    def _command(self, step: Step, card: Card) -> None:
        written = step.written if isinstance(step.written, Card) else card
        is_verbatim = self._is_plain and (card.head != "alterparam" or "$" not in written.text)
        self.script.commands.append(written if is_verbatim else card)
        if card.head == "fourier":
            self.script.commands += self._distortion(card, Prominence.IF_NOTHING_ELSE)
        if card.head in ("reshape", "transpose"):
            for name in sorted(names_in(argument(card))):
                self._read_again(name, card)
        if card.head not in ("let", "meas"):
            return
        for name in written_by(card):
            let, suffix = assignment(card.text), self._suffix(step)
            is_element = let is not None and let.index is not None
            self._names[step] = name
            self._copied.add(name)
            if not self._is_plain and (not step.analyses or (is_element and step.passes)):
                self._enter(name, Prominence.ON_REQUEST)
            elif suffix and written_by(written) == [name]:
                self._enter(name, Prominence.ON_REQUEST)
                own = self._names[step] = self._unique(f"{as_name(name)}_{suffix}")
                prominence = self._in_a_sweep(step, is_shown=card.head == "meas")
                self._enter(own, prominence, _readout(step, written, name, is_after=True))
                self.script.commands.append(Card(f"{METRIC} {own} = {name}", card.place))
            else:
                self._enter(name, Prominence.ALWAYS, _readout(step, written, name, is_after=True))

    def _show(self, step: Step, output: Output) -> None:
        assert isinstance(step.written, Card)
        text, suffix = argument(step.card), self._suffix(step)
        is_repeated = any(map(self._part.is_repetition, step.passes))
        prominence = Prominence.IF_NOTHING_ELSE
        is_tally = is_repeated and step.written not in self._run
        if output.how == "summed" and (not is_tally or self._uses_results(step.card)):
            return
        if suffix and output.how != "plotted":
            prominence = self._in_a_sweep(step, is_shown=output.how == "printed")
        elif is_repeated and output.how != "plotted":
            prominence = Prominence.ALWAYS
        if step.shows is not None:
            name = self._names.get(step.shows, text.rpartition(".")[2])
            if name in self.script.prominence:
                is_final = not suffix and output.how != "summed"
                least = Prominence.ALWAYS if is_final else prominence
                self.script.prominence[name] = min(self.script.prominence[name], least)
                self.script.shown.setdefault(name, name)
                return
        for each in self._signals(output) if text in ("all", "allv") else [output]:
            expression = text if each is output else each.expression
            line = self._expression(each, expression, step.card, suffix, prominence)
            self.script.readouts[line.text.split()[1]] = _readout(
                step, step.written, each.expression
            )
            self.script.commands.append(line)

    def _signals(self, output: Output) -> list[Output]:
        return [replace(output, expression=f'v("{node}")') for node in self._nodes[:50]]

    def _uses_results(self, shown: Card) -> bool:
        return not names_in(argument(shown)).isdisjoint(self.script.readouts)

    def _expression(
        self,
        output: Output,
        text: str,
        card: Card,
        suffix: str,
        prominence: Prominence = Prominence.IF_NOTHING_ELSE,
    ) -> Card:
        stem = "_".join(filter(None, [name_for(output), suffix]))
        # A vector that only stored each pass is gone, and leaves its name to the value.
        name = stem if output.name and stem not in self.script.prominence else self._unique(stem)
        self._taken.add(name)
        self._copied.discard(name)
        self._enter(name, prominence)
        self.script.shown[name] = text
        return Card(f"{METRIC} {name} = {text}", card.place)

    def _distortion(self, card: Card, prominence: Prominence) -> list[Card]:
        frequency, _, signals = argument(card).partition(" ")
        lines = []
        outputs = outputs_of(Card(f"print {signals}", card.place))
        for output in outputs:
            name = self._unique("thd" if len(outputs) == 1 else f"thd_{name_for(output)}")
            self._enter(name, prominence)
            text = f"{DISTORTION} {name} = {frequency} {output.expression}"
            lines.append(Card(text, card.place))
        return lines

    def _whole(self, step: Step, statement: Branch | Loop) -> None:
        """Results are taken inside the statement, since their plots may not outlast it."""
        suffix, lines = self._suffix(step), list(flattened([statement]))
        looped = {card for loop in _real_loops(statement, step) for card in flattened(loop.body)}
        counters = {name for card in looped for name in written_by(card)}
        summed = {o.name for card in lines for o in outputs_of(card) if o.how == "summed"}
        assigned = {name for card in lines for name in written_by(card)}
        shown = {o.expression for card in lines for o in outputs_of(card) if o.how == "printed"}
        is_repeated = any(map(self._part.is_repetition, step.passes))
        names: dict[str, str] = {}

        def named(stem: str, is_prominent: bool, readout: Readout) -> str:
            full = "_".join(filter(None, [stem, suffix]))
            if full not in names:
                names[full] = self._unique(full) if suffix else full
            prominence = Prominence.ALWAYS if is_prominent else Prominence.IF_NOTHING_ELSE
            if suffix:
                prominence = max(prominence, self._in_a_sweep(step, is_shown=stem in shown))
            if stem in step.counters:
                prominence = Prominence.ON_REQUEST
            self._enter(names[full], prominence, readout)
            return names[full]

        def with_results(card: Card) -> list[Card]:
            written, before, after = step.origins.get(card, card), [], []
            for output, own in zip(outputs_of(card), outputs_of(written), strict=False):
                is_kept = output.how == "stored" and not _walks(card, counters)
                is_new = output.expression in shown - assigned and card not in looped
                if is_kept or is_new:
                    name = named(name_for(own), True, _readout(step, written, own.expression))
                    before.append(Card(f"{METRIC} {name} = ({output.expression})", card.place))
            let = assignment(card.text)
            is_result = card.head == "meas" or (let and let.index is None and "$" not in let.name)
            for name in written_by(card) if is_result else ():
                if name in summed and is_repeated and card not in looped:
                    continue  # a tally of the passes
                is_prominent = name in shown or card not in looped
                # The value that the statement leaves, which need not be this line's.
                readout = _readout(step, written, name, is_after=True)
                own_name = named(name, is_prominent, readout)
                self.script.readouts[own_name] = replace(readout, line=opening(step.written))
                after.append(Card(f"{METRIC} {own_name} = {name}", card.place))
            return [*before, *[card] * (card.head not in SHOWS), *after]

        self.script.commands += flattened(rewritten((statement,), with_results))
        self._copied.difference_update(names.values())
        lets = filter(None, (assignment(card.text) for card in lines))
        for name in dict.fromkeys(let.name for let in lets if let.index and "$" not in let.name):
            self._read_again(name, step.card)

    def _read_again(self, name: str, card: Card) -> None:
        """A result is a copy of its vector, which does not follow a change in place."""
        if name in self._copied:
            self._enter(name, self.script.prominence[name])
            self.script.commands.append(Card(f"{METRIC} {name} = {name}", card.place))

    def _suffix(self, step: Step) -> str:
        """What tells this step from its like in the other passes of a sweep."""
        visits = (v for v in step.passes if len(self._part.passes_of(v)) > 1 and not step.spans(v))
        labels = (visit.labels[step.passes[visit]] for visit in visits)
        return "_".join(re.sub(r"\W", "_", t.replace("-", "m").replace(".", "p")) for t in labels)

    def _in_a_sweep(self, step: Step, *, is_shown: bool) -> Prominence:
        """The passes' own results are metrics unless they only lead to a figure of them all."""
        sweeps = [visit for visit in step.passes if len(self._part.passes_of(visit)) > 1]
        is_few = all(len(visit.kept) <= _MOST_PASSES_SHOWN for visit in sweeps)
        is_own = all(v not in self._combined and len(step.analyses) > 0 for v in sweeps)
        return Prominence.ALWAYS if is_own or (is_shown and is_few) else Prominence.ON_REQUEST

    def _enter(self, name: str, prominence: Prominence, readout: Readout | None = None) -> None:
        self.script.prominence[name] = prominence
        self.script.readouts.pop(name, None)
        if readout:
            self.script.readouts[name] = readout

    def _unique(self, stem: str) -> str:
        name, count = stem, 1
        while name in self._taken:
            count += 1
            name = f"{stem}_{count}"
        self._taken.add(name)
        return name


def _readout(step: Step, line: Card, expression: str, *, is_after: bool = False) -> Readout:
    passes = tuple((visit.loop, number) for visit, number in step.passes.items())
    return Readout(line, expression, passes, is_after)


def _real_loops(statement: Statement, step: Step) -> list[Loop]:
    """The outermost loops, apart from the one that only gives a jump something to leave."""
    if isinstance(statement, Card):
        return []
    if isinstance(statement, Loop) and not (step.may_leave and statement is step.resolved):
        return [statement]
    inner = (*statement.body, *getattr(statement, "otherwise", ()))
    return [loop for each in inner for loop in _real_loops(each, step)]


def _walks(store: Card, counters: Collection[str]) -> bool:
    """Whether a line stores to another place in each pass."""
    place = re.sub(r"^let [^\[$]*", "", store.text.partition("=")[0])
    return not names_in(place).isdisjoint(counters)
