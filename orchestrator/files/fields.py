"""What one cell of a table holds: a number, a verdict, a unit, or nothing."""

import re
import unicodedata
from typing import Literal

from orchestrator.errors import InputError
from orchestrator.files.numbers import parse_number

DecimalMark = Literal[".", ","]

MISSING = frozenset(
    {"", "-", "--", "---", "–", "—", "?", "na", "n/a", "n.a.", "nan", "-nan", "none", "null"}
    | {"<na>", "missing", "failed", "error", "eval err"}
)
"""What tools write where there is no measurement. ngspice writes `failed`."""

PASSED = ("pass", "passed", "p", "ok", "good", "go")
FAILED = ("fail", "failed", "f", "ng", "bad", "nogo", "no-go", "reject")
TRUE = ("true", "t", "yes", "y", "1", "1.0", "1,0", "wahr")
FALSE = ("false", "no", "n", "0", "0.0", "0,0", "falsch")

_PLAIN = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)} | str.maketrans(
    "\u2212\u2019\xa0\u2009\u202f\u3000", "-'    ", "\u200b"
)
_SPREADSHEET_ERROR = re.compile(r"#(n/a|nv|[a-z/0]+[!?])")
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_SIGNED = re.compile(r"[+-][\d.,]+([eE][+-]?\d+)?[a-zµ]*")
_DIGITS = re.compile(r"([+-]?)([\d.,]+(?:[ ']\d{3}(?!\d)[\d.,]*)*)(.*)", re.DOTALL)
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"([1-9]\d{0,2}([, ']\d{3})+|\d*)(\.\d*)?"),
    ",": re.compile(r"([1-9]\d{0,2}([. ']\d{3})+|\d*)(,\d*)?"),
}
_NAME_AND_UNIT = re.compile(r"(.+?)\s*(?:\(([^()]+)\)|\[([^\[\]\d]+)\])")
_SPICE_FUNCTION = re.compile(r"([vi](db|[mpri])?|db|mag|ph|abs|real|imag)\(|@", re.IGNORECASE)
_UNIT = re.compile(r"([TGMkKmuµμnpf]?)(V|A|s|sec|Hz|F|H|W|J|m|[Oo]hms?|Ω)")
_PLAIN_UNITS = {"%", "db", "dbm", "dbc", "dbc/hz", "ppm", "lsb", "deg", "°", "°c", "degc", "c", "k"}
_POWERS = dict(zip("TGMkKmuµμnpf", (12, 9, 6, 3, 3, -3, -6, -6, -6, -9, -12, -15), strict=True))


def tidy(cell: str) -> str:
    """`cell` without padding, and with wide digits, odd spaces and minus signs made plain."""
    if cell.startswith("'") and _FORMULA.match(cell, 1):
        cell = cell[1:]  # as `inert` wrote it
    if cell.isascii():
        return cell.strip()
    return unicodedata.normalize("NFC", cell).translate(_PLAIN).strip()


def inert(cell: str) -> str:
    """`cell` as it may be written: a spreadsheet runs a formula, but not after an apostrophe."""
    return f"'{cell}" if _FORMULA.match(cell) and not _SIGNED.fullmatch(cell) else cell


def is_missing(cell: str) -> bool:
    word = cell.casefold()
    return word in MISSING or _SPREADSHEET_ERROR.fullmatch(word) is not None


def is_value(cell: str) -> bool:
    """Whether `cell` is a number or a verdict, and so cannot be the name of a column."""
    word = cell.casefold()
    return word in ("true", "false", "pass", "fail", "yes", "no", "inf", "-inf") or any(
        _reads(cell, mark) for mark in (".", ",")
    )


def decimal_mark(cell: str) -> DecimalMark | None:
    """The decimal mark that `cell` proves: `1,5` and `1.234,5` do, `1,234` and `15` do not."""
    match = _DIGITS.match(cell)
    if match is None:
        return None
    if _EITHER.fullmatch(match[2]):
        # Nobody groups the thousands of a mantissa.
        return ("." if "." in match[2] else ",") if re.match(r"[eE][+-]?\d", match[3]) else None
    point, comma = (bool(_GROUPED[mark].fullmatch(match[2])) for mark in (".", ","))
    return None if point == comma else "." if point else ","


def read_number(cell: str, mark: DecimalMark | None, unit: str = "") -> float:
    """The value of `cell`, in a column whose heading gives `unit`.

    `mark` decides a cell such as `1,234`, which could be read either way.
    """
    text = cell.removesuffix(unit).rstrip() if unit else cell
    match = _DIGITS.fullmatch(text)
    if match is None:
        return parse_number(cell)
    sign, digits, tail = match.groups()
    mark = decimal_mark(text) or mark
    if mark is None and _EITHER.fullmatch(digits) and "," in digits:
        whole, part = digits.split(",")
        raise InputError(
            f"'{cell}' could be {whole}{part} or {whole}.{part}; "
            "save the table with decimal points and without thousands separators"
        )
    mark = mark or "."
    if not _GROUPED[mark].fullmatch(digits):
        return parse_number(cell)
    plain = re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".")
    if tail.strip() == "%":
        return parse_number(sign + plain) / 100
    value = parse_number(sign + plain + tail)
    if unit_scale(unit) not in (None, 1.0) and re.search(r"[^\d\s]$", tail):
        raise InputError(f"'{cell}' has a suffix in a column of {unit}; write the number in {unit}")
    return value


def is_unit(cell: str) -> bool:
    bare = cell.strip("()[]")
    return all(unit_scale(part) is not None for part in bare.split("/")) or (
        bare.casefold() in _PLAIN_UNITS
    )


def split_unit(heading: str) -> tuple[str, str]:
    """The name and the unit in `delay (ns)` or `delay [ns]`. `v(out)` is all name."""
    match = _NAME_AND_UNIT.fullmatch(heading)
    unit = (match[2] or match[3]) if match else ""
    if match and is_unit(unit) and not _SPICE_FUNCTION.match(heading):
        return match[1], unit
    return heading, ""


def unit_scale(unit: str) -> float | None:
    """One `unit` in base units (1e-9 for `ns`); None if it is not a prefix and an SI unit."""
    match = _UNIT.fullmatch(unit)
    return float(f"1e{_POWERS.get(match[1], 0)}") if match else None


def _reads(cell: str, mark: DecimalMark) -> bool:
    try:
        read_number(cell.replace("M", "k"), mark)
    except InputError:
        return False
    return True
