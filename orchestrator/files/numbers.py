"""Numbers as circuit designers write them: `1e-9`, `10m`, `1.5meg`, `2µ`, `10mV`."""

import math
import re

from orchestrator.errors import InputError

SUFFIXES = {"t": 12, "g": 9, "meg": 6, "k": 3, "m": -3, "u": -6, "n": -9, "p": -12, "f": -15}
"""The power of ten of each SPICE suffix."""

_UNITS = r"v|a|s|sec|hz|f|h|w|j|c|k|m|db|deg|°c?|ohms?|ω|volts?|amps?"
_NUMBER = re.compile(
    rf"([+-]?(?:\d+\.?\d*|\.\d+))(?:e([+-]?\d{{1,4}}))?\s*(meg|[tgkmunpf])?(?:{_UNITS})?",
    re.IGNORECASE,
)
_PLAIN = str.maketrans({"µ": "u", "μ": "u", "−": "-", "–": "-"})
_PREFIXES = {power: name for name, power in SUFFIXES.items()} | {
    -18: "a",
    -6: "µ",
    0: "",
    6: "M",
    9: "G",
    12: "T",
}


def parse_number(text: str) -> float:
    """The finite value of `text`. A capital M is refused: SPICE reads milli, people mega."""
    match = _NUMBER.fullmatch(text.strip().translate(_PLAIN))
    if match is None:
        raise InputError(f"'{text}' is not a number; write it like 4700, 4.7e3, 4.7k or 10mV")
    digits, exponent, suffix = match.groups()
    if suffix == "M":
        raise InputError(
            f"'{text}' is ambiguous, as SPICE reads M as milli; write {digits}meg or {digits}m"
        )
    value = float(f"{digits}e{int(exponent or 0) + SUFFIXES.get((suffix or '').lower(), 0)}")
    if not math.isfinite(value):
        raise InputError(f"'{text}' is too large a number")
    return value


def engineering(value: float, unit: str = "", digits: int = 4) -> str:
    """`value` for reading, with an SI prefix: `3.9m`, or `3.9 mV` when a unit is given."""
    gap = " " if unit else ""
    if value == 0 or not math.isfinite(value):
        return f"{value + 0.0:g}{gap}{unit}"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    power = int(exponent) // 3 * 3
    if power not in _PREFIXES:
        return f"{value:.{digits}g}{gap}{unit}"
    scaled = float(f"{mantissa}e{int(exponent) - power}")
    return f"{scaled:.{max(digits, 3)}g}{gap}{_PREFIXES[power]}{unit}"
