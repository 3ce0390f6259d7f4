"""What the columns of a table of test structures mean: which are levels, and which measured."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from orchestrator.arrays import Floats, Ints
from orchestrator.errors import InputError, Place, nearest_or_all
from orchestrator.estimators.nested_anova import degrees_of_freedom
from orchestrator.files.fields import is_missing
from orchestrator.files.tables import Table
from orchestrator.model import LEVELS
from orchestrator.process.fitted import REPEAT

_LEVEL_NAMES = {
    "lot": ("lot", "batch"),
    "wafer": ("wafer", "wfr", "slot"),
    "die": ("die", "chip", "circuit", "site"),
    "group": ("group", "pair"),
    "device": ("device", "dev", "dut", "transistor"),
}
_COORDINATES = (("diex", "diey"), ("x", "y"), ("xcoord", "ycoord"), ("row", "col"))
_BOOKKEEPING = re.compile(
    r"(die)?[xy](coord)?|row|col(umn)?\d*|id|no|index|unnamed\d*|sample|rep(eat|licate)?|run|"
    r"bin|date|time(stamp)?|temp(erature)?"
)
_PARAMETER_NAMES = {"vt": "vth", "length": "l", "width": "w", "r": "value", "resistance": "value"}
_UNITS = {"vth": ("v", "mv"), **dict.fromkeys(("l", "w", "tox"), ("um", "µm", "μm", "nm"))}
# What a row stands for, where several rows share the innermost level that has a column.
_BELOW = {"lot": "die", "wafer": "die", "die": "device", "group": "device", "device": REPEAT}


@dataclass(frozen=True, slots=True)
class Structures:
    """Measurements, and where each was taken."""

    units: dict[str, Ints]
    """By level, each row's unit. Every level subdivides the one before it, down to single rows."""
    columns: dict[str, str]
    """The table's column for each device parameter."""
    stated: tuple[str, ...]
    """The unit that each of those columns' headings states, if any."""
    values: Floats
    notes: tuple[str, ...]


def read_structures(
    table: Table, levels: Mapping[str, str], parameters: Mapping[str, str]
) -> Structures:
    """`levels` and `parameters` name the columns whose headings do not tell."""
    chosen = {name.lower(): table.find(column) for name, column in parameters.items()}
    keys = _level_columns(table, levels, taken=list(chosen.values()))
    used = [column for columns in keys.values() for column in columns]
    columns = chosen or _measured_columns(table, used)
    notes = [*table.notes, *_pooled(table, [*used, *columns.values()])]
    units = _separable(_number_units(table, keys), notes)
    numbers = {name: table.numbers(column) for name, column in columns.items()}
    for name, values in numbers.items():
        if fault := _unusable(values, list(units.values())):
            notes.append(f"left out column '{columns.pop(name)}': {fault}")
    if not columns:
        cause = "; ".join(notes[-len(numbers) :]) if numbers else "no other column holds numbers"
        raise InputError(f"there are no measurements to fit: {cause}", Place(table.file))
    values = np.column_stack([numbers[name] for name in columns])
    stated = tuple(_unit(table, name, column) for name, column in columns.items())
    return Structures(units, columns, stated, values, tuple(notes))


def _word(heading: str) -> str:
    """`Lot ID`, `lot_no` and `lot#` are all `lot`."""
    letters = re.sub(r"[^a-z0-9]", "", heading.lower())
    return re.sub(r"(?<=...)(id|no|nr|num|number|name|index)$", "", letters)


def _parameter_name(heading: str) -> str:
    name = re.sub(r"\W+", "_", heading.lower()).strip("_")
    stem, _, suffix = name.rpartition("_")
    stem = _PARAMETER_NAMES.get(stem, stem)
    return stem if suffix in _UNITS.get(stem, ()) else _PARAMETER_NAMES.get(name, name)


def _unit(table: Table, parameter: str, column: str) -> str:
    """In `VTH_MV` or `VTH (MV)`, a tester does not mean megavolts."""
    stated = table.units.get(column, "")
    word = (stated or re.split(r"[\W_]+", column.rstrip(")]"))[-1]).lower()
    return word.replace("v", "V") if word in _UNITS.get(parameter, ()) else stated


def _level_columns(
    table: Table, given: Mapping[str, str], taken: Sequence[str]
) -> dict[str, list[str]]:
    for level in given:
        if level not in LEVELS:
            advice = nearest_or_all(level, LEVELS)
            raise InputError(f"there is no level '{level}'{advice}")
    named = {level: [table.find(column)] for level, column in given.items()}
    taken = [*taken, *(columns[0] for columns in named.values())]
    free = {_word(name): name for name in reversed(table.names) if name not in taken}
    found = {}
    for level, words in _LEVEL_NAMES.items():
        spellings = [(word,) for word in words] + list(_COORDINATES if level == "die" else ())
        # A tester's `site` is its socket wherever the table also has coordinates.
        spellings.sort(key=lambda spelling: spelling == ("site",))
        present = ([free[word] for word in s] for s in spellings if free.keys() >= set(s))
        if columns := named.get(level) or next(present, None):
            found[level] = columns
    if not found:
        raise InputError(
            f"no column says where each row was measured: name some {', '.join(LEVELS)}, or say "
            "which they are, as in --level lot=BATCH",
            Place(table.file),
        )
    return found


def _measured_columns(table: Table, used: Sequence[str]) -> dict[str, str]:
    places = {word for words in _LEVEL_NAMES.values() for word in words}
    columns: dict[str, str] = {}
    for column in table.numeric:
        if column in used or _word(column) in places or _BOOKKEEPING.fullmatch(_word(column)):
            continue
        name = _parameter_name(column)
        if columns.setdefault(name, column) != column:
            raise InputError(
                f"columns '{columns[name]}' and '{column}' both stand for {name}; choose, as in "
                f"--parameter '{name}={column}'",
                Place(table.file),
            )
    return columns


def _pooled(table: Table, used: Sequence[str]) -> Iterator[str]:
    """Warn of labels, such as n and p, that suggest that unlike rows are being fitted as one."""
    for column in set(table.names) - set(table.numeric) - set(used):
        kinds = sorted(set(table.labels(column)) - {""})
        if len(kinds) > 1 and _word(column) in ("parameter", "param", "test", "measurement"):
            raise InputError(
                f"column '{column}' mixes {', '.join(kinds[:4])}; give each parameter a column "
                "of its own, and each device one row",
                Place(table.file),
            )
        if 1 < len(kinds) <= min(8, len(table) // 4):
            yield f"rows that differ in '{column}' ({', '.join(kinds)}) are fitted as one kind"


def _number_units(table: Table, keys: Mapping[str, Sequence[str]]) -> dict[str, Ints]:
    """Wafer 1 of one lot is not wafer 1 of the next."""
    unit, units = np.zeros(len(table), dtype=np.int64), {}
    for level, columns in keys.items():
        for column in columns:
            labels, first, codes = np.unique(
                table.labels(column), return_index=True, return_inverse=True
            )
            for label, row in zip(labels, first, strict=True):
                if is_missing(label):
                    cause = f"column '{column}' does not say which {level} this row belongs to"
                    raise InputError(cause, Place(table.file, int(table.lines[row])))
            unit = np.unique(unit * len(labels) + codes, return_inverse=True)[1]
        units[level] = unit
    if unit.max() + 1 < len(table):
        units[_BELOW[list(keys)[-1]]] = np.arange(len(table))
    return units


def _separable(units: dict[str, Ints], notes: list[str]) -> dict[str, Ints]:
    """Without the levels that do not subdivide the one above."""
    kept: dict[str, Ints] = {}
    for level, freedom in zip(units, degrees_of_freedom(list(units.values())), strict=True):
        if freedom:
            kept[level] = units[level]
        elif kept:
            above = list(kept)[-1]
            notes.append(f"each {above} has one {level}, so the {above} level holds them both")
        else:
            notes.append(f"there is only one {level}, so the spread between them is not known")
    return kept


def _unusable(values: Floats, units: Sequence[Ints]) -> str:
    measured = np.isfinite(values)
    if not measured.any() or np.ptp(values[measured]) == 0:
        return "it never varies"
    if not degrees_of_freedom([unit[measured] for unit in units]).all():
        return "too few of its cells are filled to tell the levels apart"
    return ""
