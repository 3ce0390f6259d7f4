"""The one reader of users' tables: CSV and its relatives as people save them, and Parquet."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from orchestrator.arrays import Bools, Floats, Ints
from orchestrator.errors import InputError, Place, nearest_or_all
from orchestrator.files import fields
from orchestrator.files.delimited import BETWEEN, Layout, find_layout
from orchestrator.files.text import read_text

MAX_TEXT_BYTES = 256 * 2**20
MAX_CELLS = 50_000_000

_CELLS_EXAMINED = 2000
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True, slots=True)
class Table:
    """Named columns. Each is converted only when asked for, so a stray remark harms no other.

    Example:
        >>> table = spiceyield.read_table(spiceyield.export(run, "rows.csv"))
        >>> int((table.verdicts("passed") == 0).sum()) == run.summary.failures
        True
    """

    file: str
    columns: dict[str, pa.Array]
    lines: Ints
    """The line of the file, or in Parquet the row, that each row came from."""
    units: dict[str, str]
    """The unit that a heading states. Numbers stay in that unit."""
    decimal: fields.DecimalMark | None = "."
    notes: tuple[str, ...] = ()
    """What was left out or assumed, for the user to see."""

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.columns)

    @property
    def numeric(self) -> tuple[str, ...]:
        """The columns that hold mostly numbers."""
        return tuple(name for name, column in self.columns.items() if _is_numeric(column))

    def find(self, name: str) -> str:
        """The column that `name` means, whatever its case or spacing."""
        found = match_name(name, self.columns)
        if found is None:
            raise InputError(no_such_column(name, self.columns), Place(self.file))
        return found

    def numbers(self, name: str) -> Floats:
        """A column of finite numbers, with NaN for its missing cells."""
        name = self.find(name)
        values = _cast(self.columns[name], self.decimal)
        if values is None:
            values = self._read_each(name)
        for row in np.flatnonzero(np.isinf(values))[:1]:
            raise self._fault(name, row, "the value is infinite; empty the cell if it is missing")
        return values

    def verdicts(self, name: str) -> Floats:
        """1 where a sample passed, 0 where it failed, and NaN where the cell is empty.

        Under a heading such as `failed`, true, yes and 1 mean that it failed.
        """
        name = self.find(name)
        inverted = re.match(r"(is.?)?(fail|reject|bad|defect)", name, re.IGNORECASE) is not None
        labels = self.labels(name)
        words = [label.casefold().rstrip(".!") for label in labels]
        meaning = dict.fromkeys(fields.PASSED, True) | dict.fromkeys(fields.FAILED, False)
        meaning |= dict.fromkeys(fields.TRUE, not inverted) | dict.fromkeys(fields.FALSE, inverted)
        if "t" in words:  # F is false beside T, and fail beside P
            meaning["f"] = inverted
        for row, word in enumerate(words):
            if word not in meaning and not fields.is_missing(word):
                cause = f"'{labels[row]}' is no verdict; write pass or fail, true or false, 1 or 0"
                raise self._fault(name, row, cause)
        return np.array([meaning.get(word, math.nan) for word in words], dtype=float)

    def labels(self, name: str) -> list[str]:
        """A column as text."""
        column = self.columns[self.find(name)].cast(pa.large_string())
        return [fields.tidy(cell or "") for cell in column.to_pylist()]

    def where(self, keep: Bools) -> "Table":
        """Only the rows that `keep` marks."""
        mask = pa.array(keep)
        columns = {name: column.filter(mask) for name, column in self.columns.items()}
        return replace(self, columns=columns, lines=self.lines[keep])

    def _read_each(self, name: str) -> Floats:
        labels = self.labels(name)
        mark = _proven_mark(labels, otherwise=self.decimal)
        unit = self.units.get(name, "")
        values: dict[str, float] = {}
        for cell in dict.fromkeys(labels):
            try:
                missing = fields.is_missing(cell)
                values[cell] = math.nan if missing else fields.read_number(cell, mark, unit)
            except InputError as error:
                raise self._fault(name, labels.index(cell), error.cause) from None
        return np.array([values[cell] for cell in labels], dtype=float)

    def _fault(self, name: str, row: int, cause: str) -> InputError:
        return InputError(f"column '{name}': {cause}", Place(self.file, int(self.lines[row])))


def read_table(path: Path) -> Table:
    """The table in a CSV or Parquet file. Its kind is told from its content, not from its name.

    | In the file | What happens |
    |---|---|
    | Commas, semicolons, tabs, bars or spaces | The separator that cuts most lines alike is taken |
    | A first line such as `sep=;` | It names the separator |
    | UTF-8, UTF-16, Windows code pages; any line ending | Read alike |
    | A title, export details or group names above the header | Left out |
    | No header | `column 1`, `column 2`, ... A header in a `#` comment, as numpy writes, is used |
    | A row of units below the header | Taken as the columns' units |
    | Empty rows and columns; a header repeated in joined files | Left out |
    | Lines that start with `#` or `//` | Left out. A label such as `#12` is data |
    | Rows labelled `Total`, `Mean`, `Std` or `LSL`, just above or below the data | Left out |
    | Rows labelled `min` and `max` alone | Kept, as they may be corners |
    | A row shorter than the header | Its last cells are missing |
    | A longer row, two columns of one name, a quote that never closes | Refused |

    The header is the first row with names in the columns where values follow. A column is converted
    only when it is used.

    | A cell is | If it is like |
    |---|---|
    | A number | `1,5`, `1e-9`, `1,234.5`, `1.234,5`, `1 234,5`, `−3`, `2µ`, `10 mV`, `5%` |
    | Missing | Nothing, `NA`, `n/a`, `NaN`, `null`, `-`, `#DIV/0!`, or ngspice's `failed` |
    | A pass | `pass`, `passed`, `p`, `ok`, `good`, `go`, `true`, `yes`, `1`, in any case |
    | A fail | `fail`, `failed`, `f`, `ng`, `bad`, `nogo`, `reject`, `false`, `no`, `0` |
    | Refused | `2M` (milli or mega?), `inf`, `<0.1`, `about 3`, `(0.3)` |

    `1,234` and `1.234` can be read two ways. The other numbers of the column decide, and then those
    of the table. If none does, a point is a decimal point, a comma in a file of semicolons is a
    decimal comma, and any other such comma is refused.

    Args:
        path: The file.

    Example:
        >>> len(spiceyield.read_table(spiceyield.export(run, "rows.csv")))
        400
    """
    mark = _first_bytes(path)
    if mark in _WORKBOOK_MARKS:
        raise InputError("this is a workbook or an archive; save it as CSV", Place(str(path)))
    if mark == b"PAR1":
        table = _read_parquet(path)
    else:
        text = read_text(path, limit=MAX_TEXT_BYTES)
        table = _from_layout(find_layout(text, str(path)), str(path))
    if not len(table):
        raise InputError("the table has no rows of data", Place(str(path)))
    return table


def table_of(columns: Mapping[str, ArrayLike], name: str) -> Table:
    """A table of arrays given from Python. Their names are kept as they are."""
    try:
        arrays = {str(key): pa.array(np.asarray(columns[key])) for key in columns}
        rows = pa.table(arrays).num_rows
    except (pa.ArrowException, ValueError) as error:
        raise InputError(f"the columns do not make a table: {error}", Place(name)) from None
    if not rows:
        raise InputError("the table has no rows of data", Place(name))
    return Table(name, arrays, np.arange(1, rows + 1), {})


def match_name(name: str, known: Iterable[str]) -> str | None:
    """The one of `known` that is `name`, or differs from it only in case, spacing or unit."""
    known = known if isinstance(known, dict) else list(known)
    if name in known:
        return name
    for spelling in (str.casefold, _bare_name):
        alike = [other for other in known if spelling(other) == spelling(name)]
        if len(alike) == 1:
            return alike[0]
    return None


def no_such_column(name: str, known: Iterable[str]) -> str:
    names = list(known)
    return f"there is no column '{name}'{nearest_or_all(name, names)}"


def _bare_name(name: str) -> str:
    return re.sub(r"[\s_]+", "", fields.split_unit(fields.tidy(name))[0]).casefold()


def _first_bytes(path: Path) -> bytes:
    try:
        if path.is_file():  # a pipe can be read only once
            with path.open("rb") as file:
                return file.read(4)
    except OSError:
        pass  # reading it as text reports the cause
    return b""


def _check_size(rows: int, columns: int, file: str) -> None:
    if rows * columns > MAX_CELLS:
        cause = f"{rows:,} rows by {columns:,} columns is past the limit of {MAX_CELLS:,} cells"
        raise InputError(cause, Place(file))


def _read_parquet(path: Path) -> Table:
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(path) as file:
            _check_size(file.metadata.num_rows, file.metadata.num_columns, str(path))
            data = file.read()
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise InputError(f"the Parquet file is damaged: {error}", Place(str(path))) from None
    plain = [
        (name, _decoded(column.combine_chunks()))
        for name, column in zip(data.column_names, data.columns, strict=True)
        if not pa.types.is_nested(column.type) and "binary" not in str(column.type)
    ]
    columns, units = _named(plain, Place(str(path)))
    return Table(str(path), columns, np.arange(1, data.num_rows + 1), units)


def _decoded(column: pa.Array) -> pa.Array:
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


def _from_layout(layout: Layout, file: str) -> Table:
    lines = np.array([line for line, _ in layout.rows], dtype=np.int64)
    rows = [row for _, row in layout.rows]
    width = len(layout.headings) or max((row.count(BETWEEN) + 1 for row in rows), default=0)
    _check_size(len(rows), width, file)
    for index, row in enumerate(rows):
        count = row.count(BETWEEN) + 1
        if count != width:
            found = row.split(BETWEEN)
            if "".join(found[width:]).strip():
                raise InputError(
                    f"the row has {count} cells and the header {width}; put quotes round a cell "
                    "that holds the separator, or name every column",
                    Place(file, int(lines[index])),
                )
            rows[index] = BETWEEN.join((found + [""] * width)[:width])
    flat = pc.split_pattern(pa.array(rows, pa.large_string()), BETWEEN).flatten()
    headings = layout.headings or [""] * width
    if layout.units:
        stated = zip(headings, layout.units + [""] * width, strict=False)
        headings = [f"{name} ({unit})" if name and unit else name for name, unit in stated]
    starts = np.arange(len(rows)) * width
    found_columns = [
        (name or f"column {index + 1}", column)
        for index, name in enumerate(headings)
        for column in [pc.utf8_trim_whitespace(flat.take(starts + index))]
        if name or pc.any(pc.not_equal(column, "")).as_py()
    ]
    columns, units = _named(found_columns, Place(file))
    sample = [fields.tidy(cell) for cell in flat[:_CELLS_EXAMINED].to_pylist()]
    # Spreadsheets turn to semicolons just where the comma is the decimal mark.
    by_habit = layout.separator == ";" and any(re.fullmatch(r"-?\d+,\d+", cell) for cell in sample)
    decimal = _proven_mark(sample, otherwise="," if by_habit else None)
    notes = tuple(f"{file}: {note}" for note in layout.notes)
    return Table(file, columns, lines, units, decimal, notes)


def _named(
    found: list[tuple[str, pa.Array]], place: Place
) -> tuple[dict[str, pa.Array], dict[str, str]]:
    """The columns by name, and the units that were split off their headings."""
    parts = [fields.split_unit(" ".join(heading.split())) for heading, _ in found]
    bare = [name for name, _ in parts]
    columns, units = {}, {}
    for (name, unit), (heading, column) in zip(parts, found, strict=True):
        key = heading if unit and bare.count(name) > 1 else name
        if key in columns:
            raise InputError(f"two columns are named '{key}'; rename one", place)
        columns[key] = column
        if unit:
            units[key] = unit
    return columns, units


def _proven_mark(
    sample: list[str], *, otherwise: fields.DecimalMark | None
) -> fields.DecimalMark | None:
    """The decimal mark that the numbers in `sample` show; None if they show both."""
    proofs = {cell: fields.decimal_mark(cell) for cell in sample[:_CELLS_EXAMINED]}
    marks: set[fields.DecimalMark] = set()
    for cell, mark in proofs.items():
        if mark and mark not in marks and fields.is_value(cell):
            marks.add(mark)
    return otherwise if not marks else marks.pop() if len(marks) == 1 else None


def _cast(column: pa.Array, decimal: fields.DecimalMark | None) -> Floats | None:
    """The whole column at once, if it holds plain numbers and empty cells alone."""
    if _is_text(column):
        if decimal == ",":
            if pc.any(pc.match_substring(column, ".")).as_py():
                return None
            column = pc.replace_substring(column, ",", ".")
        column = pc.if_else(pc.equal(column, ""), None, column)
    try:
        values = column.cast(pa.float64(), safe=False)
    except pa.ArrowException:
        return None
    return np.array(values.to_numpy(zero_copy_only=False), dtype=float)


def _is_text(column: pa.Array) -> bool:
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


def _is_numeric(column: pa.Array) -> bool:
    if not _is_text(column):
        kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
        return any(kind(column.type) for kind in kinds)
    head = column.filter(pc.not_equal(column, ""))[:20]
    if (plain := _cast(head, ".")) is not None and np.isfinite(plain).any():
        return True
    held = [cell for cell in map(fields.tidy, head.to_pylist()) if not fields.is_missing(cell)]
    numbers = sum(fields.is_value(cell) and not cell.isalpha() for cell in held)
    return 2 * numbers >= len(held) > 0
