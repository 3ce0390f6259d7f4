"""What is run for each sample: the analyses, and after each the commands that measure it.

Every result goes into a vector with a private name. A user's name could also be that of a node or
of a constant, whose value a failed measurement would then pass off as its own.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from orchestrator.errors import InputError, Place
from orchestrator.netlist.cards import Card
from orchestrator.netlist.control import ANALYSES, CHANGES, safe_expression
from orchestrator.netlist.reader import Deck
from orchestrator.spice.measures import measure, with_numbers
from orchestrator.variation.behavioural import Pieces
from orchestrator.variation.draws import Site
from orchestrator.variation.scope import Scope

_RUN_ORDER = ("ac", "dc", "op", "tran", "pz", "tf", "disto", "noise", "sens", "sp")
_SMALL_SIGNAL = ("ac", "noise", "tf", "pz", "disto", "sens", "sp")
_NEW_PLOT = ("setplot", "linearize", "fft", "psd", "spec", "cutout", "destroy")
_CONSTANTS = {"c", "e", "i", "pi", "kelvin", "boltz", "echarge", "planck", "yes", "no"}
_LET = re.compile(r"let ([a-z_]\w*) ?= ?(.+)")
_PAR = re.compile(r"\bpar ?\( ?('[^']*'|\{[^}]*\}) ?\)")
_TERM = re.compile(
    r"(?P<signal>\"[^\"]*\"|(?<![\w.])(?:v|i|vdb|vm|vp|vr|vi) ?\([^()]*\)"
    r"|@[^\s\[]+\[\w+\]|\{?\$&?\w+\}?\S*)"
    r"|(?P<braced>\{[^{}]*\})|(?<![\w.])(?P<name>[a-z_][\w.#]*)(?P<call> ?\()?"
)
_OPERATOR_WORDS = ("gt", "ge", "lt", "le", "eq", "ne", "and", "or", "not")


@dataclass(frozen=True, slots=True)
class Result:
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

    @property
    def kind(self) -> str:
        return self.analysis.head.removeprefix(".") if self.analysis else ""


def with_measured_expressions(deck: Deck) -> Deck:
    """The deck with a B source for each `par('...')` of a `.meas`, as ngspice would add."""
    cards: list[Card] = []
    for card in deck.cards:
        while card.head == ".meas" and (found := _PAR.search(card.text)):
            node = f"sy_par{sum(c.head.startswith('bsy_par') for c in cards)}"
            cards.append(Card(f"b{node} {node} 0 v={found[1][1:-1]}", card.place))
            card = Card(card.text.replace(found[0], f"v({node})", 1), card.place)
        cards.append(card)
    return replace(deck, cards=tuple(cards))


class Testbench:
    """The deck's own analyses and measurements, to which a study's metrics can be added."""

    __test__ = False

    def __init__(
        self,
        cards: Sequence[Card],
        commands: Sequence[Card],
        scope: Scope,
        *,
        replaces: bool,
        shows_operating_point: bool = False,
    ) -> None:
        """`cards` are the deck's dot cards; if `commands` `replaces` them, they run on request.

        With `shows_operating_point`, an `op` is added where the analyses would hide theirs.
        """
        self.scope = scope
        self.plots = [Plot(None, [])]
        self.results: dict[str, Result] = {}
        self.changes_circuit: Card | None = None
        """A command after the first analysis whose effect would last into the next sample."""
        self.aliases: set[str] = set()
        """Vectors that carry the user's own names."""
        self._vectors = 0
        self._presets: set[str] = set()
        self._nodes = {
            w.text for c in scope.definition.body if c.head[0] != "." for w in c.words[1:]
        }
        sequence = _in_order([c for c in cards if c.head != ".meas"], commands, replaces)
        analyses = [card for card in sequence if card.head.removeprefix(".") in ANALYSES]
        if shows_operating_point and all(
            c.head.removeprefix(".") in _SMALL_SIGNAL for c in analyses
        ):
            sequence.insert(sequence.index(analyses[0]), Card("op", analyses[0].place))
        self.sequence = sequence
        _refuse_stale_parameters(sequence, cards, scope)
        measures = [c for c in cards if c.head == ".meas" and len(c.words) > 1]
        last = {card.head.removeprefix("."): card for card in sequence}
        self.unused = [card for card in measures if card.words[1].text not in last]
        for position, card in enumerate(sequence):
            self._add(card, sequence[position + 1 :])
            if self.plots[-1].analysis is card is last[self.plots[-1].kind]:
                own = [c for c in measures if c.words[1].text == self.plots[-1].kind]
                for each in sorted(own, key=lambda c: bool({"param", "expr"} & c.keyed.keys())):
                    self._measure(each, ())

    def start_afresh(self, settings: Sequence[str]) -> None:
        """Begin each sample by undoing the variables that the one before has set."""
        sets = (card for card in self.sequence if card.head in ("set", "unset"))
        names = sorted({n for c in sets for n in re.findall(r" (\w+)(?: ?= ?\S+)?", c.text)})
        again = [text for text in settings if set(names) & set(re.findall(r"\w+", text))]
        self.plots[0].commands[:0] = [[text] for text in (*(f"unset {n}" for n in names), *again)]

    def add_metric(self, name: str, card: Card, plot: int) -> Result:
        """Evaluate an expression at the end of a plot. The result is not yet known by its name."""
        result = self._new(name, plot, card, is_measure=False)
        expression = self._expression(safe_expression(card), card.place, plot)
        self.plots[plot].commands.append([f"let {result.vector} = ", *expression])
        return result

    def names_in(self, text: str) -> set[str]:
        return {term["name"] for term in _TERM.finditer(text) if term["name"] and not term["call"]}

    def recall(self, result: Result, plot: int) -> str:
        """How commands in another plot, or in its own, name a result."""
        if result.plot == plot:
            return result.vector
        self.plots[result.plot].is_recalled = True
        return f"{{$sy_plot{result.plot}}}.{result.vector}"

    def _add(self, card: Card, later: Sequence[Card]) -> None:
        head, current = card.head.removeprefix("."), self.plots[-1]
        if head in ANALYSES:
            command = with_numbers(card, self.scope, lambda _: None, len(card.head) - len(head))
            self.plots.append(Plot(card, [command]))
        elif head in _NEW_PLOT:
            self.plots.append(Plot(None, [[card.text]]))
        elif head == "meas" and len(card.words) > 2:
            start = card.words[2].end
            text = card.text[:start] + self._with_aliases(card.text[start:])
            self._measure(Card(text, card.place), later)
        elif (let := _LET.fullmatch(card.text)) and len(self.plots) > 1:
            result = self._new(let[1], len(self.plots) - 1, card, is_measure=False)
            if any(map(self._reads_a_signal, _TERM.finditer(let[2]))):
                current.settled_by = None
            current.commands.append([f"let {result.vector} = {self._with_aliases(let[2])}"])
            self._name(result, aliased=True)
        else:
            self._presets.update(let.groups()[:1] if let else ())
            current.commands.append([self._with_aliases(card.text)])
            indexed = re.match(r"let (\w+) ?\[", card.text)
            if indexed and len(self.plots) > 1:
                result = self._new(indexed[1], len(self.plots) - 1, card, is_measure=False)
                current.commands.append([f"let {result.vector} = {self._alias(indexed[1])}"])
                self._name(result, aliased=False)
            current.settled_by = None
            lasts = head in ("reset", "alterparam") or (head in CHANGES and len(self.plots) > 1)
            if lasts and not re.match(
                r"(un)?set (?!temp|tnom|gmin|\w+tol|method|scale)", card.text
            ):
                self.changes_circuit = self.changes_circuit or card

    def _measure(self, card: Card, later: Sequence[Card]) -> None:
        plot, number = self.plots[-1], len(self.plots) - 1
        analysis = next((p.analysis for p in reversed(self.plots) if p.analysis), None)
        if analysis is None or len(card.words) < 3:
            raise InputError("a measurement needs a name, and an analysis before it", card.place)
        result = self._new(card.words[2].text, number, card, is_measure=True)

        def known(name: str) -> str | None:
            return self.recall(self.results[name], number) if name in self.results else None

        made = measure(card, result.vector, analysis, self.scope, known)
        plot.commands += made.commands
        if made.settled_by is None or plot.settled_by is None:
            plot.settled_by = None
        elif made.settled_by:
            plot.settled_by.append(made.settled_by)
        mentioned = re.compile(rf"(?<!\w){re.escape(result.name)}(?!\w)")
        self._name(result, aliased=any(mentioned.search(each.text) for each in later))

    def _new(self, name: str, plot: int, card: Card, *, is_measure: bool) -> Result:
        self._vectors += 1
        return Result(name, f"sy_m{self._vectors}", plot, card, is_measure)

    def _name(self, result: Result, *, aliased: bool) -> None:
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
        """A value assigned to one of ngspice's constants would outlast its sample."""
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
            else:
                if self._reads_a_signal(term):
                    self.plots[plot].settled_by = None
                continue
            copied = term.end()
        return [*pieces, text[copied:]]


def _refuse_stale_parameters(sequence: list[Card], cards: Sequence[Card], scope: Scope) -> None:
    """The parameters of dot cards are evaluated once, so `alterparam` cannot reach them."""
    used = {name for card in cards for name in card.names}
    while more := {n for name in used if (p := scope.find(name)) for n in p[1].names} - used:
        used |= more
    for card in sequence:
        if card.head == "alterparam" and used & card.keyed.keys():
            raise InputError(
                f"'{card.text}' changes a parameter of an analysis or a .meas between analyses; "
                "use `corners` in the study instead",
                card.place,
            )


def _in_order(dot_cards: list[Card], commands: Sequence[Card], replaces: bool) -> list[Card]:
    """The commands, with the deck's dot analyses where ngspice would run them."""
    dot_cards = sorted(dot_cards, key=lambda card: _RUN_ORDER.index(card.head[1:]))

    def expanded() -> Iterator[Card]:
        for card in commands:
            # A copy for each `run`, since cards are told apart by identity.
            yield from map(replace, dot_cards) if card.head == "run" else [card]

    sequence = list(expanded())
    kinds = {card.head.removeprefix(".") for card in sequence}
    if kinds & {*ANALYSES}:
        return sequence + [c for c in dot_cards if c.head[1:] not in kinds and not replaces]
    prelude = [card for card in sequence if card.head in CHANGES]
    analyses = dot_cards or [Card("op", Place("the default analysis"))]
    return [*prelude, *analyses, *(card for card in sequence if card not in prelude)]
