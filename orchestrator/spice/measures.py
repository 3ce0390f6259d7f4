"""`.meas` cards and metric expressions as ngspice commands that fail rather than mislead."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from orchestrator.errors import InputError
from orchestrator.netlist.cards import Card
from orchestrator.netlist.control import plain_command
from orchestrator.netlist.expression import Call, Expression, parse
from orchestrator.netlist.reader import Deck
from orchestrator.spice.protocol import FOURIER_TABLE
from orchestrator.variation.behavioural import Pieces
from orchestrator.variation.draws import Site
from orchestrator.variation.scope import Scope

_PAR = re.compile(r"\bpar ?\( ?('[^']*'|\{[^}]*\}) ?\)")
_OVER_A_WINDOW = ("min", "max", "pp", "min_at", "max_at", "avg", "rms", "integ", "integral")
_INTERPOLATING = ("rms", "integ", "integral")
_SWEPT = {"v": '"v-sweep"', "i": '"i-sweep"', "r": '"res-sweep"', "t": '"temp-sweep"'}
_WORDS = {"==": "eq", "!=": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}
_WORDS |= {"&&": "and", "||": "or"}
_FORMS = {
    **{operator: f"(0 {_WORDS.get(operator, operator)} 1)" for operator in [*"+-*/", *_WORDS]},
    "pow": "(0 ^ 1)",
    "^hs": "((0 lt ZERO) ? (0 ^ nint(1)) : (abs(0) ^ 1))",
    "^lt": "((0 lt ZERO) and (1 ne nint(1)) ? ZERO : (0 ^ 1))",
    "%": "(0 - 1 * (pos(0 / 1) - pos(-0 / 1)) * floor(abs(0 / 1)))",
    "\\": "floor(abs(0 / 1))",
    "asin": "(TWO * atan(0 / (ONE + sqrt(ONE - 0 * 0))))",
    "acos": "(TWO * atan(ONE) - TWO * atan(0 / (ONE + sqrt(ONE - 0 * 0))))",
    "asinh": "((pos(0) - pos(-0)) * ln(abs(0) + sqrt(0 * 0 + ONE)))",
    "acosh": "ln(0 + sqrt(0 * 0 - ONE))",
    "atanh": "(ln((ONE + 0) / (ONE - 0)) / TWO)",
    "pwr": "(abs(0) ^ 1)",
    "sqr": "(0 * 0)",
    "log": "ln(0)",
    "arctan": "atan(0)",
    "sgn": "(pos(0) - pos(-0))",
    "int": "((pos(0) - pos(-0)) * floor(abs(0)))",
    "min": "((0 lt 1) ? 0 : 1)",
    "max": "((0 gt 1) ? 0 : 1)",
    "ternary_fcn": "(0 ? 1 : 2)",
}
"""How `let` spells the operations of `.param`; each digit stands for an argument."""
_NUMBERS = {"ZERO": "0", "ONE": "1", "TWO": "2"}

Lookup = Callable[[str], str | None]
"""The vector that holds an earlier measurement, by its name."""


@dataclass(frozen=True, slots=True)
class Measure:
    commands: list[Pieces]
    settled_by: Pieces | None
    """A `.meas` card that succeeds only once this value can no longer change, if there is one.
    Empty when the value follows from other measurements."""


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


def with_numbers(card: Card, scope: Scope, known: Lookup, start: int = 0) -> Pieces:
    """The card's text from `start`, with its parameters evaluated, as a command needs them."""
    pieces: Pieces = []
    for field in card.fields:
        if field.start < start or "$" in field.text or not field.text:
            continue
        name = field.text.strip("{}'")
        may_be_bare = field.key is not None or card.head in (".tran", "tran")
        if field.key is not None and (vector := known(name)):
            pieces += [card.text[start : field.start], vector]
        elif field.text[0] in "{'" or (may_be_bare and scope.find(re.split(r"[^\w.]", name)[0])):
            site = Site(card.head.removeprefix("."), field.key or "value", card.place)
            pieces += [card.text[start : field.start], scope.value(field.text, site)]
        else:
            continue
        start = field.end
    return [*pieces, card.text[start:]]


def measure(card: Card, vector: str, analysis: Card, scope: Scope, known: Lookup) -> Measure:
    """The commands that leave the measurement in `vector`, or leave no such vector."""
    if formula := card.keyed.get("param") or card.keyed.get("expr"):
        tree = parse(card.text[formula.start :])
        return Measure([[f"let {vector} = ", *_let_syntax(tree, card, scope, known)]], [])
    if len(card.words) < 4:
        raise InputError("a measurement needs an analysis, a name and what to measure", card.place)
    kind, function = card.words[1].text, card.words[3].text
    # ngspice drops the blanks around = when it reads a deck, but not from a command.
    card = Card(plain_command(replace(card, text=re.sub(r" ?= ?", "=", card.text))), card.place)
    rest = with_numbers(card, scope, known, card.words[2].end)
    command: Pieces = [f"meas {kind} {vector}", *rest]
    is_final = all(isinstance(p, float) or (isinstance(p, str) and "sy_" not in p) for p in rest)
    if function not in _OVER_A_WINDOW:
        is_final = is_final and not re.search(r"=\s*last\b|\blast$|\$", card.text)
        return Measure(
            [command],
            [".", *(p.replace('"', "") if isinstance(p, str) else p for p in command)]
            if is_final
            else None,
        )
    window = {key: _edge(card, key, scope, known) for key in card.keyed if key in ("from", "to")}
    if not window:
        return Measure([command], None)
    # ngspice answers 0 for a window that holds no data; dividing by that fact fails instead.
    covered = _is_covered(window, _scale(kind, analysis), function in _INTERPOLATING)
    commands = [[f"meas {kind} {vector}_raw", *rest], [f"let {vector} = {vector}_raw / ", *covered]]
    end = window.get("to", [None])[0]
    signal = re.search(r"\b[vi]\([^()]*\)", card.text)
    if not isinstance(end, float) or signal is None:
        return Measure(commands, None)
    unquoted_signal = signal[0].replace('"', "")
    return Measure(
        commands, [f".meas {kind} {vector} find {unquoted_signal} at=", end * (1 + 1e-6)]
    )


def distortion(card: Card, vector: str, scope: Scope) -> list[Pieces]:
    """The commands for the total harmonic distortion, in percent, of `frequency signal`."""
    frequency, _, signal = card.text.partition(" ")
    return [
        ["fourier ", scope.value(frequency, Site("four", "frequency", card.place)), f" {signal}"],
        [f"let {vector}_all = {FOURIER_TABLE}[1]"],
        [f"let {vector}_high = {vector}_all * (vector(length({vector}_all)) gt 1)"],
        [f"let {vector}_sum = mean({vector}_high ^ 2) * length({vector}_all)"],
        [f"let {vector} = 100 * sqrt({vector}_sum) / {vector}_all[1]"],
    ]


def _edge(card: Card, key: str, scope: Scope, known: Lookup) -> Pieces:
    text = card.keyed[key].text
    if "$" in text or (text.isidentifier() and not known(text) and not scope.find(text)):
        return [text]
    return [known(text.strip("{}'")) or scope.value(text, Site("meas", key, card.place))]


def _scale(kind: str, analysis: Card) -> str:
    if kind == "dc" and len(analysis.words) > 1:
        return _SWEPT.get(analysis.words[1].text[0], _SWEPT["v"])
    return "time" if kind == "tran" else "real(frequency)"


def _is_covered(window: dict[str, Pieces], scale: str, interpolates: bool) -> Pieces:
    """An expression that is 1 if the sweep has data in the window, and otherwise 0."""
    low, high = window.get("from", [-1e99]), window.get("to", [1e99])
    if isinstance(start := low[0], float) and isinstance(end := high[0], float):
        is_open = end == 0 and "sweep" not in scale  # as ngspice reads to=0
        low, high = [start if is_open else min(start, end)], [1e99 if is_open else max(start, end)]
    if interpolates:
        return [f"(vecmax({scale}) gt (", *low, "))"]
    return [f"vecmax(({scale} ge (", *low, f")) * ({scale} le (", *high, ")))"]


def _let_syntax(tree: Expression, card: Card, scope: Scope, known: Lookup) -> Pieces:
    if isinstance(tree, float):
        return ["(", tree, ")"]
    if not isinstance(tree, Call):
        return ["(", known(tree) or scope.value(tree, Site("meas", tree, card.place)), ")"]
    if found := scope.find_function(tree.function):
        actual = dict(zip(found[1].arguments or (), tree.arguments, strict=False))
        return _let_syntax(_substituted(parse(found[1].text), actual), card, scope, known)
    arguments = [_let_syntax(argument, card, scope, known) for argument in tree.arguments]
    form = _FORMS.get(scope.draws.operation(tree.function))
    if form is None:
        return [f"{tree.function}(", *(piece for each in arguments for piece in each), ")"]
    parts = re.split(r"(\d)", form)
    if len(arguments) != 1 + max(map(int, parts[1::2])):
        raise InputError(f"{tree.function}() has the wrong number of arguments", card.place)
    parts[::2] = [re.sub("[A-Z]+", lambda word: f" {_NUMBERS[word[0]]} ", p) for p in parts[::2]]
    return [p for part in parts for p in (arguments[int(part)] if part.isdigit() else [part])]


def _substituted(tree: Expression, actual: dict[str, Expression]) -> Expression:
    if isinstance(tree, Call):
        return Call(tree.function, tuple(_substituted(each, actual) for each in tree.arguments))
    return actual.get(tree, tree) if isinstance(tree, str) else tree
