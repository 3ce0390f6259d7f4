"""Text-only repairs, after which ngspice reads a deck from another tool as its author meant."""

import re
from dataclasses import dataclass

from orchestrator.errors import InputError, placed_at
from orchestrator.netlist.calls import rewrite_calls
from orchestrator.netlist.cards import Card
from orchestrator.netlist.tolerances import with_tolerances_drawn

_SIGNS = str.maketrans(
    {"µ": "u", "μ": "u", "\u03c9": "ohm", "−": "-", "–": "-", "\u2018": "'", "\u2019": "'"}
)
_UNREADABLE_SUFFIX = re.compile(r"(?<![\w.])[\d.]+(?:e[+-]?\d+)?[^\x00-\x7f°]\S*")
_SPELLINGS = {".params": ".param", ".measure": ".meas", ".options": ".option", ".opt": ".option"}
_OURS_TO_SET = re.compile(
    r"[\s,](seedinfo|(seed|autostop|measoutfile)\b(\s*=\s*(\"[^\"]*\"|[^\s,]+))?)"
)
_FOREIGN_FUNCTIONS = ("mc", "flat", "gauss", "limit", "if", "pwrs")
_FOREIGN = re.compile(rf"(?<![\w.])({'|'.join(_FOREIGN_FUNCTIONS)})\s*\(")
_CHOSEN_CALL = re.compile(r"\? ?(\w+) ?\(")  # ngspice takes the ? for a part of the name
_BARE_KEYWORD = re.compile(r"(?<= )(from|to|at|td) (?=[+-]?\.?\d|[{'])")  # LTspice needs no =
_INFIX = re.compile(
    r"^((?:\S+ ){3}\d+)(meg|[kmrunpf])(\d+)\b"
)  # 4k7, which only LTspice's mode reads
_IGNORED = {".backanno", ".end", ".title", ".control", ".endc", ".width"}


@dataclass(frozen=True, slots=True)
class Quirks:
    """Where versions and settings of ngspice read the same text differently."""

    reads_atto: bool = False
    """The suffix `a` is 1e-18, so that `1A` is not one ampere."""
    draws_negative_spreads: bool = True
    grounds_gnd_ports: bool = True


def has_pspice_functions(behaviour: str) -> bool:
    """Whether ngspice defines `if`, `pwrs` and its own `pwr` for the whole deck."""
    return "ps" in behaviour and "a" in behaviour


def normalised(card: Card) -> Card:
    """`card` in lower case, apart from its strings, and in plain ASCII signs."""
    pieces = card.text.split('"')
    for index in range(0, len(pieces), 2):
        piece = pieces[index]
        if not piece.isascii():
            piece = piece.replace("\u039c", "u").lower().translate(_SIGNS)
            if not card.text.lower().startswith("echo") and (
                odd := _UNREADABLE_SUFFIX.search(piece)
            ):
                raise InputError(
                    f"cannot tell what the suffix of '{odd[0]}' means; if it is a micro sign in "
                    "another code page, write u, or save the file as UTF-8",
                    card.place,
                )
        pieces[index] = re.sub(r"\s\s+|[^\S ]", " ", piece.lower())
    return Card('"'.join(pieces).strip(), card.place)


def repaired(cards: list[Card], behaviour: str) -> tuple[list[Card], list[str]]:
    """The circuit's cards in ngspice's own dialect, and warnings about what had to be assumed."""
    defined = {c.words[1].text for c in cards if c.head == ".func" and len(c.words) > 1}
    expanded = defined | ({"if", "pwrs"} if "ps" in behaviour else set())
    result, clamps = [], []

    def translate(function: str, arguments: list[str]) -> str | None:
        if function in defined:
            return None
        match function, arguments:
            case "mc", [nominal, tolerance]:
                return f"unif({nominal},{tolerance})"
            case "flat", [spread]:
                return f"aunif(0,{spread})"
            case "gauss", [sigma]:
                return f"agauss(0,{sigma},1)"
            case "limit", [value, low, high]:
                clamps.append(card.place)
                return f"min(max({value},min({low},{high})),max({low},{high}))"
            case "if", [condition, chosen, other] if "ps" not in behaviour:
                return f"ternary_fcn({condition},{chosen},{other})"
            case "pwrs", [base, exponent] if "ps" not in behaviour:
                return f"(sgn({base})*pow(abs({base}),{exponent}))"
        return None

    for card in with_tolerances_drawn(cards):
        if card.head in _IGNORED:
            continue
        head = _SPELLINGS.get(card.head, card.head)
        text = head + card.text[len(card.head) :]
        if head == ".option":
            text = _OURS_TO_SET.sub("", text).replace(".option,", ".option ", 1)
            if text.rstrip(", ") == head:
                continue
        if head == ".save":
            text = f".save all {text[6:]}"  # a study's metrics may want any vector
        if "lt" in behaviour and head[0] in "rcl":
            text = _INFIX.sub(lambda m: f"{m[1]}.{m[3]}{m[2].replace('r', '')}", text)
        if expanded and "?" in text:
            text = _CHOSEN_CALL.sub(lambda m: f"?0+{m[1]}(" if m[1] in expanded else m[0], text)
        if head == ".meas":
            text = _BARE_KEYWORD.sub(r"\1=", text)
        if _FOREIGN.search(text):
            with placed_at(card.place):
                text = rewrite_calls(text, _FOREIGN_FUNCTIONS, translate)
        result.append(card if text == card.text else Card(text, card.place))
    warnings = [
        f"{place}: limit() with three arguments is read as a clamp, as in PSpice and LTspice; "
        "plain ngspice would draw a random number"
        for place in clamps[:1]
        if "ps" not in behaviour and "lt" not in behaviour
    ]
    warnings += [
        f"{card.place}: ngspice draws the noise of {card.head} itself, so a sample cannot be "
        "repeated, and rare-event methods cannot steer by it"
        for card in result
        if card.head[0] in "vi" and re.search(r"\btr(noise|random)\b", card.text)
    ][:1]
    return result, warnings
