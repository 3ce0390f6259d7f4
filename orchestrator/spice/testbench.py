"""What is run for each sample: the analyses, and after each the commands that measure it.

Every result goes into a vector with a private name. A user's name could also be that of a node or
of a constant, whose value a failed measurement would then pass off as its own.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

from orchestrator.control.changes import targets_of
from orchestrator.control.draws import DRAW
from orchestrator.control.metrics import DISTORTION, MEASURES, METRIC
from orchestrator.control.syntax import (
    Statement,
    argument,
    flattened,
    heads,
    parse_block,
    written_by,
)
from orchestrator.errors import InputError, Place
from orchestrator.netlist.cards import Card
from orchestrator.netlist.control import (
    ANALYSES,
    CHANGES,
    CIRCUIT_OPTION,
    TRANSFORMS,
    safe_expression,
)
from orchestrator.spice.measures import distortion, measure, with_numbers
from orchestrator.spice.sequence import in_order, kind_of, refuse_stale_parameters
from orchestrator.variation.behavioural import Pieces
from orchestrator.variation.draws import Site
from orchestrator.variation.formula import Node
from orchestrator.variation.scope import Scope

_SMALL_SIGNAL = ("ac", "noise", "tf", "pz", "disto", "sens", "sp")
_NEW_PLOT = ("setplot", "destroy", *TRANSFORMS)
_CONSTANTS = {"c", "e", "i", "pi", "kelvin", "boltz", "echarge", "planck", "yes", "no"}
_LET = re.compile(r"let ([a-z_]\w*) ?= ?(.+)")
_TERM = re.compile(
    r"(?P<signal>\"[^\"]*\"|(?<![\w.])(?:v|i|vdb|vm|vp|vr|vi) ?\([^()]*\)"
    r"|@[^\s\[]+\[\w+\]|\{?\$&?\w+\}?\S*)"
    r"|(?P<braced>\{[^{}]*\})|(?<![\w.])(?P<name>[a-z_][\w.#]*)(?P<call> ?\()?"
)
_OPERATOR_WORDS = ("gt", "ge", "lt", "le", "eq", "ne", "and", "or", "not")
_DRAWN = re.compile(rf"\{{({DRAW.pattern})\}}")
_OF_THE_SPECTRUM = re.compile(r"[io]noise_spectrum|frequency")
_ONE_FREQUENCY = re.compile(r" (?:lin|dec|oct) \S+ (\S+) \1( |$)")
_UNSET = "vector(2)"
"""Stands for no value, as a result has one element."""


@dataclass(frozen=True, slots=True)
class NamedVector:
    """A named value, and the vector of the plot that holds it."""

    name: str
    vector: str
    plot: int
    card: Card
    is_measure: bool

    @property
    def place(self) -> Place:
        return self.card.place

    @property
    def text(self) -> str:
        return self.card.text


@dataclass
class Plot:
    """The commands from one change of the current plot to the next."""

    analysis: Card | None
    commands: list[Pieces]
    settled_by: list[Pieces] | None = field(default_factory=list)
    """`.meas` cards that, once they succeed, leave nothing to wait for; None if there is."""
    is_recalled: bool = False
    rescued: tuple[str, ...] = ()
    """Vectors that are copied to where a later `destroy` does not reach."""
    inner: Card | None = None
    """If the commands start with a loop or branch that simulates, its last analysis."""

    @property
    def kind(self) -> str:
        return self.analysis.head.removeprefix(".") if self.analysis else ""

    def closing(self, number: int) -> list[str]:
        """The commands that let later plots refer to this one."""
        name = f"sy_plot{number}"
        copies = [f"let {vector}_kept = {{${name}}}.{vector}" for vector in self.rescued]
        rescue = ["setplot const", *copies, f"setplot ${name}"] if copies else []
        return [f"set {name} = $curplot", *rescue] if self.is_recalled else []


class Testbench:
    """The deck's own analyses and measurements, to which a study's metrics can be added."""

    __test__ = False

    def __init__(
        self,
        cards: Sequence[Card],
        commands: Sequence[Card],
        scope: Scope,
        *,
        attached: Sequence[tuple[str, Card]] = (),
        hidden: Collection[str] = (),
        replaces: bool,
        shows_operating_point: bool = False,
    ) -> None:
        """`cards` are the deck's dot cards; if `commands` `replaces` them, they run on request.

        `attached` commands follow the last analysis of their kind, and `hidden` results are no
        metrics. With `shows_operating_point`, an `op` is added where the analyses hide theirs.
        """
        self.scope = scope
        self.plots = [Plot(None, [])]
        self.results: dict[str, NamedVector] = {}
        self.hidden = set(hidden)
        self.lasting: list[Card] = []
        """The commands whose effect on the circuit the next sample would see."""
        self.aliases: set[str] = set()
        """Vectors that carry the user's own names."""
        self.drawn: dict[str, Node] = {}
        """The random values that the commands give to devices, by the name of each."""
        self._vectors, self._suffix = 0, ""
        self._presets: set[str] = set()
        self._nodes = {
            w.text for c in scope.definition.body if c.head[0] != "." for w in c.words[1:]
        }
        commands = [card for card in commands if not self._is_unwanted(card)]
        sequence = in_order([c for c in cards if c.head != ".meas"], commands, replaces)
        statements = list(parse_block(sequence))
        kinds = [kind_of(card) for card in sequence if kind_of(card) in ANALYSES]
        first = next(s for s in statements if any(kind_of(c) in ANALYSES for c in flattened([s])))
        if shows_operating_point and isinstance(first, Card) and set(kinds) <= {*_SMALL_SIGNAL}:
            added = Card("op", first.place)
            statements.insert(statements.index(first), added)
            sequence.insert(sequence.index(first), added)
        self.sequence = sequence
        self._destroys = any(card.head == "destroy" for card in sequence)
        # Else a change before the first analysis is simply made again in each sample.
        self._needs_a_clean_start = any(
            card.head == "reset" or "@" in card.text.partition("=")[2] for card in sequence
        )
        refuse_stale_parameters(sequence, cards, scope)
        measures = [c for c in cards if c.head == ".meas" and len(c.words) > 1]
        self._last = {kind_of(card): card for card in sequence}
        self.unused = [card for card in measures if card.words[1].text not in self._last]
        self._measures = sorted(measures, key=lambda c: bool({"param", "expr"} & c.keyed.keys()))
        self._attached = [(kind, card) for kind, card in attached if not self._is_unwanted(card)]
        mentions = [set(re.findall(r"\w+", card.text)) for card in sequence]
        self._last_mention = {word: at for at, words in enumerate(mentions) for word in words}
        self._positions = {card: at for at, card in enumerate(sequence)}
        for statement in statements:
            if isinstance(statement, Card):
                self._add(statement)
            else:
                self._add_whole(statement)

    @property
    def has_simulated(self) -> bool:
        return any(plot.analysis or plot.inner for plot in self.plots)

    def start_afresh(self, settings: Sequence[str]) -> None:
        """Begin each sample with the variables that it sets as `settings` have them."""
        sets = (card for card in self.sequence if card.head in ("set", "unset"))
        names = sorted({n for c in sets for n in re.findall(r" (\w+)(?: ?= ?\S+)?", c.text)})
        names = [name for name in names if not CIRCUIT_OPTION.fullmatch(name)]
        again = [text for text in settings if set(names) & set(re.findall(r"\w+", text))]
        self.plots[0].commands[:0] = [[text] for text in (*(f"unset {n}" for n in names), *again)]

    def add_metric(self, name: str, card: Card, plot: int) -> NamedVector:
        """Evaluate an expression at the end of a plot. The result is not yet known by its name."""
        result = self._new(name, plot, card, is_measure=False)
        expression = self._expression(safe_expression(card), card.place, plot)
        self.plots[plot].commands.append([f"let {result.vector} = ", *expression])
        return result

    def names_in(self, text: str) -> set[str]:
        return {term["name"] for term in _TERM.finditer(text) if term["name"] and not term["call"]}

    def recall(self, result: NamedVector, plot: int) -> str:
        """How commands in another plot, or in its own, name a result."""
        if result.plot == plot:
            return result.vector
        home = self.plots[result.plot]
        home.is_recalled = True
        if not self._destroys:
            return f"{{$sy_plot{result.plot}}}.{result.vector}"
        home.rescued = tuple(dict.fromkeys([*home.rescued, result.vector]))
        return f"{result.vector}_kept"

    def _is_unwanted(self, card: Card) -> bool:
        return card.head in (METRIC, DISTORTION) and _named(card)[0] in self.hidden

    def _add(self, card: Card) -> None:
        head = kind_of(card)
        if head == MEASURES:
            self._suffix = argument(card)
        elif head in ANALYSES:
            self.plots.append(Plot(card, [self._analysis(card)]))
            self._follow(card)
            return
        elif head in _NEW_PLOT:
            self.plots.append(Plot(None, [[card.text]]))
        elif head == "meas" and len(card.words) > 2:
            self._measure(self._measurement(card), self._positions[card])
        elif head in (METRIC, DISTORTION):
            self._add_shown(card)
        elif (let := _LET.fullmatch(card.text)) and self.has_simulated:
            self._name(self._evaluate(let[1], let[2], card), aliased=True)
        else:
            self._add_command(card)
        self._suffix *= head == MEASURES

    def _add_command(self, card: Card) -> None:
        current, let = self.plots[-1], _LET.fullmatch(card.text)
        self._presets.update(let.groups()[:1] if let else ())
        current.commands.append(self._command(card))
        indexed = re.match(r"let (\w+) ?\[", card.text)
        if indexed and self.has_simulated:
            result = self._new(indexed[1], len(self.plots) - 1, card, is_measure=False)
            current.commands.append([f"let {result.vector} = {self._alias(indexed[1])}"])
            self._name(result, aliased=False)
        current.settled_by = None
        is_undone = self._needs_a_clean_start and (card.head[:5] == "alter" or "temp" in card.names)
        if card.head in ("reset", "alterparam") or self.has_simulated or is_undone:
            self._note_change(card)

    def _note_change(self, card: Card) -> None:
        is_setting = card.head in ("set", "unset", "option")
        if card.head in CHANGES and (not is_setting or targets_of(card) or "scale" in card.names):
            self.lasting.append(card)

    def _add_shown(self, card: Card) -> None:
        name, text = _named(card)
        card = Card(text, card.place) if card.head == METRIC else card
        if card.head != DISTORTION:
            self.results[name] = self._evaluate(name, text, card)
            return
        result = self.results[name] = self._new(name, len(self.plots) - 1, card, is_measure=True)
        self.plots[-1].commands += distortion(Card(text, card.place), result.vector, self.scope)
        self.plots[-1].settled_by = None

    def _evaluate(self, name: str, text: str, card: Card) -> NamedVector:
        result = self._new(name, len(self.plots) - 1, card, is_measure=False)
        if any(map(self._reads_a_signal, _TERM.finditer(text))):
            self.plots[-1].settled_by = None
        pieces = self._with_draws(self._with_aliases(text), card)
        self.plots[-1].commands.append([f"let {result.vector} = {pieces[0]}", *pieces[1:]])
        return result

    def _add_whole(self, statement: Statement) -> None:
        """A loop or a branch, which ngspice runs with its author's own vectors.

        Its results pass through the plot `const`, the one that every other can see and write.
        """
        lines = list(flattened([statement]))
        analyses = [card for card in lines if kind_of(card) in ANALYSES]
        assigned = {name for card in lines for name in written_by(card)}
        self._presets.update(
            name
            for card in lines
            if card.head == "let"
            for name in {*written_by(card)} & _CONSTANTS
        )
        self.aliases |= assigned
        shown = {_named(card)[0]: card for card in lines if card.head == METRIC}
        holders = {name: f"sy_held{self._vectors}_{n}" for n, name in enumerate(shown)}
        commands: list[Pieces] = []
        for name, card in shown.items():
            self.plots[0].commands.insert(0, [f"let {holders[name]} = {_UNSET}"])
            if (text := _named(card)[1]) in {*self._presets, *self.results} & assigned:
                commands.append([f"let {holders[name]} = {self._alias(text)}"])
        analysis = self.latest_analysis()
        for card in lines:
            analysis = card if card in analyses else analysis
            commands += self._inner_commands(card, analysis, holders)
        if analyses or not heads(statement).isdisjoint(_NEW_PLOT):
            self.plots.append(Plot(None, [], inner=analyses[-1] if analyses else None))
        plot = self.plots[-1]
        plot.commands, plot.settled_by = [*plot.commands, *commands], None
        for name, card in shown.items():
            card = Card(_named(card)[1], card.place)
            result = self.results[name] = self._new(
                name, len(self.plots) - 1, card, is_measure=False
            )
            take = f"let {result.vector} = {holders[name]}"
            plot.commands += [[f"if length({holders[name]}) eq 1"], [take], ["end"]]
        if analyses:
            self._follow(analyses[-1])
        self._suffix = ""

    def _inner_commands(
        self, card: Card, analysis: Card | None, holders: dict[str, str]
    ) -> list[Pieces]:
        if kind_of(card) in ANALYSES:
            return [self._analysis(card)]
        if card.head == METRIC:
            name, text = _named(card)
            take = Card(f"let {holders[name]} = {text}", card.place)
            return [[f"let {holders[name]} = {_UNSET}"], self._command(take)]
        if card.head == "meas" and analysis and len(card.words) > 2:
            name, known = self._alias(card.words[2].text), self.aliases | self._presets
            made = measure(
                self._measurement(card),
                name,
                analysis,
                self.scope,
                lambda other: other if other in known else None,
            )
            return made.commands
        self._note_change(card)
        return [self._command(card)]

    def _follow(self, analysis: Card) -> None:
        """Take the deck's `.meas` cards, if this analysis is the last of its kind or of a pass."""
        kind = kind_of(analysis)
        is_last = analysis is self._last[kind]
        for card in self._measures if is_last or self._suffix else ():
            if card.words[1].text == kind:
                result = self._measure(card, len(self.sequence))
                if self._suffix:
                    name = f"{result.name}_{self._suffix}"
                    self.results[name] = replace(result, name=name)
                    self.hidden.add(result.name)
        for card in (card for wanted, card in self._attached if wanted == kind and is_last):
            self._add_shown(card)

    def _analysis(self, card: Card) -> Pieces:
        return with_numbers(card, self.scope, lambda _: None, len(card.head) - len(kind_of(card)))

    def latest_analysis(self) -> Card | None:
        return next(filter(None, (p.analysis or p.inner for p in reversed(self.plots))), None)

    def _measurement(self, card: Card) -> Card:
        start = card.words[2].end
        return Card(card.text[:start] + self._with_aliases(card.text[start:]), card.place)

    def _measure(self, card: Card, position: int) -> NamedVector:
        plot, number, analysis = self.plots[-1], len(self.plots) - 1, self.latest_analysis()
        if analysis is None or len(card.words) < 3:
            raise InputError("a measurement needs a name, and an analysis before it", card.place)
        result = self._new(card.words[2].text, number, card, is_measure=True)
        name, earlier = result.name, self.results.get(result.name)

        def known(name: str) -> str | None:
            return self.recall(self.results[name], number) if name in self.results else None

        is_set = earlier and not earlier.is_measure and earlier.plot == number
        if card.head == "meas" and (is_set or name in self._presets):
            plot.commands.append([f"let {result.vector} = {self._alias(name)}"])  # its default
        made = measure(card, result.vector, analysis, self.scope, known)
        plot.commands += made.commands
        if made.settled_by is None or plot.settled_by is None:
            plot.settled_by = None
        elif made.settled_by:
            plot.settled_by.append(made.settled_by)
        self._name(result, aliased=self._last_mention.get(name, 0) > position)
        return result

    def _command(self, card: Card) -> Pieces:
        pieces = self._with_draws(self._with_aliases(card.text), card)
        target = re.fullmatch(rf"alter(?:mod)? ([^=]+)= {_DRAWN.pattern}", card.text)
        if target and isinstance(pieces[1], Node):
            device, *key = re.findall(r"[^\s@\[\]]+", target[1])
            name = re.sub(r"^[a-z]\.(?=x)", "", device)
            self.drawn.setdefault(".".join([name, *(key or ["value"])]), pieces[1])
        return pieces

    def _with_draws(self, text: str, card: Card) -> Pieces:
        parts = _DRAWN.split(text)
        site = Site("", "draw", card.place)
        return [self.scope.value(part, site) if at % 2 else part for at, part in enumerate(parts)]

    def _new(self, name: str, plot: int, card: Card, *, is_measure: bool) -> NamedVector:
        self._vectors += 1
        return NamedVector(name, f"sy_m{self._vectors}", plot, card, is_measure)

    def _name(self, result: NamedVector, *, aliased: bool) -> None:
        """Enter a result; with `aliased`, the user's later commands can name it too."""
        name, commands = result.name, self.plots[-1].commands
        if aliased:
            self.aliases.add(name)
            earlier = self.results.get(name)
            if earlier and earlier.plot == result.plot and name not in self._presets:
                commands.append([f"unlet {self._alias(name)}"])
            commands.append([f"let {self._alias(name)} = {result.vector}"])
        self.results[name] = result

    def _alias(self, name: str) -> str:
        """Where its assignment has failed, the name of one of ngspice's constants gives that."""
        is_constant = name in _CONSTANTS and name not in self._presets
        return f"sy_{name}" if is_constant and name in self.aliases else name

    def _with_aliases(self, text: str) -> str:
        return _TERM.sub(lambda t: t[0] if t["call"] else self._alias(t[0]), text)

    def _reads_a_signal(self, term: re.Match[str]) -> bool:
        name = term["name"]
        return bool(term["signal"]) or bool(
            name and not term["call"] and name not in (*self.results, *_OPERATOR_WORDS)
        )

    def _expression(self, text: str, place: Place, plot: int) -> Pieces:
        """A study's expression, in which results and the deck's parameters can be named."""
        pieces: Pieces = []
        copied = 0
        for term in _TERM.finditer(text):
            name = None if term["call"] else term["name"]
            if name in self.results:
                pieces += [text[copied : term.start()], self.recall(self.results[name], plot)]
            elif term["braced"] or (name and name not in self._nodes and self.scope.find(name)):
                value = self.scope.value(term[0], Site("metrics", "value", place))
                pieces += [text[copied : term.start()], "(", value, ")"]
            elif name and _OF_THE_SPECTRUM.fullmatch(name) and self._has_spectrum_before(plot):
                pieces += [text[copied : term.start()], f"{{$sy_spectrum}}.{name}"]
            else:
                if self._reads_a_signal(term):
                    self.plots[plot].settled_by = None
                continue
            copied = term.end()
        return [*pieces, text[copied:]]

    def _has_spectrum_before(self, number: int) -> bool:
        """A noise sweep leaves its totals current. If this is one, find its spectrum too."""
        plot = self.plots[number]
        if plot.kind != "noise" or not plot.analysis or _ONE_FREQUENCY.search(plot.analysis.text):
            return False
        plot.commands += [["setplot previous"], ["set sy_spectrum = $curplot"], ["setplot next"]]
        return True


def _named(card: Card) -> tuple[str, str]:
    name, _, text = argument(card).partition(" = ")
    return name, text
