"""LTspice's `.step` and a `.temp` with several values, which ngspice has not: runs to repeat."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from orchestrator.control.changes import TEMPERATURE, Target
from orchestrator.errors import InputError
from orchestrator.model import LoopKind
from orchestrator.netlist.calls import RANDOM_CALL
from orchestrator.netlist.cards import Card
from orchestrator.netlist.expression import literal

_MAX_VALUES = 1_000_000
_FORM = re.compile(r"\.step (?:(lin|dec|oct) )?(param )?([\w.]+)[ =]+(list )?(.+)")


@dataclass(frozen=True, slots=True)
class Stepping:
    card: Card
    target: Target
    values: tuple[float, ...]
    kind: LoopKind


def stepping(card: Card, cards: Sequence[Card], forced: LoopKind | None) -> Stepping:
    """A parameter that only counts runs stands for Monte Carlo; anything else, for corners."""
    target: Target
    if card.head == ".temp":
        target, values = TEMPERATURE, _numbers(card.text.removeprefix(".temp"), card)
    else:
        target, values = _stepped(card)
    if forced == "sweep" or (forced == "monte-carlo" and target[0] != "param"):
        raise InputError(f"`loops` cannot make this card {forced}", card.place)
    is_counter = target[0] == "param" and _only_counts(target[1], cards)
    kind = forced or ("monte-carlo" if is_counter else "corners")
    return Stepping(card, target, tuple(dict.fromkeys(values)), kind)


def _stepped(card: Card) -> tuple[Target, list[float]]:
    found = _FORM.fullmatch(card.text)
    scale, is_parameter, name, is_list, rest = found.groups() if found else [""] * 5
    if name == "temp":
        target: Target = TEMPERATURE
    elif is_parameter:
        target = ("param", name)
    elif name[:1] in ("v", "i"):
        target = ("alter", name, "value")
    else:
        raise InputError(
            "a .step can be over a parameter, a source or the temperature; make what it steps a "
            ".param, or use `corners` in the study",
            card.place,
        )
    numbers = _numbers(rest, card)
    return target, numbers if is_list else _range(scale, numbers, card)


def _numbers(text: str, card: Card) -> list[float]:
    numbers = [literal(word) for word in re.findall(r"[^\s,=]+", text)]
    if None in numbers or not numbers:
        raise InputError(f"the values of {card.head} must be plain numbers", card.place)
    return [number for number in numbers if number is not None]


def _range(scale: str | None, numbers: list[float], card: Card) -> list[float]:
    """As in LTspice, the last value is taken even where no whole step leads to it."""
    base = {"dec": 10.0, "oct": 2.0}.get(scale or "")
    start, stop, step = (*numbers, 0.0, 0.0, 0.0)[:3]
    if len(numbers) != 3 or step == 0 or (base and min(start, stop) <= 0):
        cause = "a .step needs `list` and its values, or a start, a stop and a step"
        raise InputError(cause, card.place)
    span = math.log(stop / start, base) * abs(step) if base else (stop - start) / abs(step)
    if not abs(span) < _MAX_VALUES:
        raise InputError(f"this .step has over {_MAX_VALUES:,} values", card.place)
    units = (math.copysign(n, span) for n in range(math.ceil(abs(span) - 1e-9)))
    inner = (start * base ** (n / abs(step)) if base else start + n * abs(step) for n in units)
    return [*(float(f"{value:.12g}") for value in inner), stop]


def _only_counts(name: str, cards: Sequence[Card]) -> bool:
    """Whether nothing uses the parameter, except to make one run of a random deck the nominal."""
    word = rf"(?<![\w.]){re.escape(name)}(?![\w.])"
    uses = [re.sub(rf"{word} ?=(?!=)", "", card.text) for card in cards if name in card.names]
    uses = [text for text in uses if re.search(word, text) and not text.startswith(".meas")]
    singles_out = re.compile(rf"{word} ?[=!]= ?\d+")
    return all(
        RANDOM_CALL.search(text) and not re.search(word, singles_out.sub("", text)) for text in uses
    )
