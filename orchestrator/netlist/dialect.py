"""Text-only repairs, after which ngspice reads a deck from another tool as its author meant."""

import re

from orchestrator.errors import InputError
from orchestrator.netlist.calls import rewrite_calls
from orchestrator.netlist.cards import Card

_SIGNS = str.maketrans(
    {"µ": "u", "μ": "u", "\u03c9": "ohm", "−": "-", "–": "-", "\u2018": "'", "\u2019": "'"}
)
_UNREADABLE_SUFFIX = re.compile(r"(?<![\w.])[\d.]+(?:e[+-]?\d+)?[^\x00-\x7f°]\S*")
_SPELLINGS = {".params": ".param", ".measure": ".meas", ".options": ".option", ".opt": ".option"}
_OURS_TO_SET = re.compile(r"\s(seed\s*=\s*\S+|seedinfo|autostop(\s*=\s*\S+)?)")
_FOREIGN = re.compile(r"\b(mc|flat|gauss|limit)\s*\(")
_INFIX = re.compile(
    r"^((?:\S+ ){3}\d+)(meg|[kmrunpf])(\d+)\b"
)  # 4k7, which only LTspice's mode reads
_IGNORED = {
    ".backanno",
    ".end",
    ".title",
    ".control",
    ".endc",
    ".print",
    ".plot",
    ".four",
    ".width",
}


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
        return None

    for card in cards:
        if card.head in _IGNORED:
            continue
        if card.head == ".step":
            raise InputError(
                "ngspice has no .step; remove it, and use `corners:` or `samples` in the study",
                card.place,
            )
        head = _SPELLINGS.get(card.head, card.head)
        text = head + card.text[len(card.head) :]
        if head == ".option" and (text := _OURS_TO_SET.sub("", text)) == head:
            continue
        if head == ".save":
            text = f".save all {text[6:]}"  # a study's metrics may want any vector
        if "lt" in behaviour and head[0] in "rcl":
            text = _INFIX.sub(lambda m: f"{m[1]}.{m[3]}{m[2].replace('r', '')}", text)
        if _FOREIGN.search(text):
            text = rewrite_calls(text, ("mc", "flat", "gauss", "limit"), translate)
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
