"""Spellings that ngspice accepts and reads otherwise than their author means."""

import re
from collections.abc import Iterable

from orchestrator.errors import Place
from orchestrator.netlist.cards import Card

_MEGA = re.compile(r"r\S*\s+\S+\s+\S+\s+(?:r\s*=\s*)?\{?([\d.]+)(?-i:M)(?!eg|il)", re.IGNORECASE)
_INFIX = re.compile(
    r"(?:[rcl]\S*\s+\S+\s+\S+\s+|\.param\s.*=\s*)((\d+)(meg|[kmrunpµμ])(\d+))(?:\s|$)",
    re.IGNORECASE,
)
_VALUE = r"(?:[+-]?\.?\d\S*|\{.*\}|'.*')"
_DEVICE = re.compile(
    rf"[rcl]\w*\s+\S+\s+\S+\s+{_VALUE}(?:\s+\w+=\S+)*"
    rf"|[vi]\w*\s+\S+\s+\S+\s+(?:(?:dc\s+|ac\s+)?{_VALUE}(?:\s+ac\b.*)?|(?:pulse|sin|pwl)\s*\(.*)"
    r"|[mxqdb]\w*(?:\s+[^\s=]+){2,}(?:\s+\w+=\S+)+|[dqmxj]\d+(?:\s+\w+){3,}",
    re.IGNORECASE,
)


def title_warnings(title: str, place: Place) -> list[str]:
    title = title.strip()
    is_card = re.match(r"\.(?!title)[a-z]", title, re.IGNORECASE) is not None
    if not is_card and not _DEVICE.fullmatch(title):
        return []
    return [
        f"{place}: the first line is the title, so ngspice ignores '{title}'; "
        "put a comment line above it if it belongs to the circuit"
    ]


def value_warnings(cards: Iterable[Card], behaviour: str) -> list[str]:
    """One warning for each kind of misread value. The cards are still in their own letter case."""
    found: dict[str, list[tuple[Card, str]]] = {"mega": [], "infix": [], "cut": []}
    for card in cards:
        if match := _MEGA.match(card.text):
            digits = match[1]
            advice = f"{digits}M on {card.head} is {digits} milliohm; write {digits}meg for megohms"
            found["mega"].append((card, advice))
        elif "lt" not in behaviour and (match := _INFIX.match(card.text)):
            written, whole, suffix, fraction = match.groups()
            suffix = "" if suffix in "rR" else suffix
            advice = (
                f"ngspice reads {written} on {card.head} as {whole}{suffix}; "
                f"write {whole}.{fraction}{suffix}"
            )
            found["infix"].append((card, advice))
        elif card.head == ".param" and len(card.keyed) > 1 and len(card.words) > 1:
            advice = (
                "where a .param has several assignments ngspice ends each at a blank, and ignores "
                f"'{card.words[1].text}'; put the expression in braces"
            )
            found["cut"].append((card, advice))
    return [
        f"{first.place}: {advice}"
        + (f" (also {', '.join(card.head for card, _ in others[:5])})" if others else "")
        for (first, advice), *others in filter(None, found.values())
    ]
