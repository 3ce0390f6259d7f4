"""Find the table in a text file: its separator, its header and its rows of data."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from orchestrator.errors import InputError, Place
from orchestrator.files.fields import FAILED, PASSED, is_missing, is_unit, is_value, tidy

BETWEEN = "\x1f"
"""What separates the cells of a row once quotes are gone, whatever the file used."""

_SEPARATORS = ("\t", ";", "|", ",")
_HEADINGS_TOO = ("pass", "fail", "passed", "failed", "error", "missing")
_LINES_EXAMINED = 200
_COLUMNS_EXAMINED = 40
_HINT = re.compile(r'\s*"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_COMMENT = re.compile(r'\s*"?(#(?![\d,;\t\x1f"]|[A-Z/0]+[!?]|N/A|NV)|```|//)')
_COMMA_NUMBER = re.compile(r"\s*[+\-−]?\d[\d. \xa0\u202f]*,\d+\s*[^\s,]*\s*")
_SUMMARY = re.compile(
    r"(grand )?totals?|sum|mean|average|avg|median|count|sigma|std\.? ?(dev)?|stdev|cpk|[lu]sl"
    r"|(low|lower|high|upper) ?limit|(?P<also_a_corner>min|max|minimum|maximum)"
)

Row = tuple[int, str]
"""The line on which a row starts, and its cells joined by `BETWEEN`."""


@dataclass(frozen=True, slots=True)
class Layout:
    """The parts of a text table. `headings` is empty when the file has no header."""

    separator: str
    headings: list[str]
    units: list[str]
    rows: list[Row]
    notes: list[str]


def find_layout(text: str, file: str) -> Layout:
    lines = text.split("\n")
    hint = _HINT.match(text)
    if hint:
        lines[hint[0].count("\n") - 1] = ""
    separator = hint[1] if hint else _find_separator(lines, file)
    rows = list(_split(lines, separator, file))
    comments = [row for row in rows if _COMMENT.match(row[1])]
    rows = [row for row in rows if not _COMMENT.match(row[1])]
    if not rows:
        raise InputError("the file holds no table", Place(file))

    header, first, units = _find_header([_cells(row) for row in rows[:_LINES_EXAMINED]])
    notes = []
    if header is not None:
        headings = _cells(rows[header])
        if header:
            notes.append(f"took line {rows[header][0]} for the header, and left out what is above")
    else:
        headings = _commented_header(comments, rows[first])
        if not headings:
            notes.append(f"found no header: the data start on line {rows[first][0]}")
    # Files that were joined end to end repeat their header.
    above = rows[header:first] if header is not None else []
    repeats = {row for _, row in above if row.strip().casefold() not in PASSED + FAILED}
    body, summaries = _without_summaries([row for row in rows[first:] if row[1] not in repeats])
    notes += [f"left out line {row[0]} ('{_cells(row)[0]}'): not a sample" for row in summaries]
    if among := [line for line, row in comments if body and line > body[0][0] and "```" not in row]:
        notes.append(
            f"left out {len(among)} commented line(s) among the data, from line {among[0]}"
        )
    return Layout(separator, headings, units, body, notes)


def _cells(row: Row) -> list[str]:
    return [tidy(cell) for cell in row[1].split(BETWEEN)]


def _find_separator(lines: list[str], file: str) -> str:
    """The separator that cuts the most lines into the same number of cells."""
    sample = [line for line in lines[: 5 * _LINES_EXAMINED] if line.strip()]
    sample = [line for line in sample if not _COMMENT.match(line)][:_LINES_EXAMINED]
    bare = [re.sub(r'"[^"]*"', "q", line) for line in sample]

    def agreement(separator: str) -> int:
        counts = Counter(line.count(separator) for line in bare if separator in line)
        return max(counts.values(), default=0)

    best = max(_SEPARATORS, key=agreement)
    lower = bare[len(bare) // 2 :]
    if 2 * sum(best in line for line in lower) < max(len(lower), 1):
        spaced = sum(
            len(words := line.split()) > 1 and is_value(words[-1]) and not is_value(line.strip())
            for line in lower
        )
        return " " if 2 * spaced > len(lower) else BETWEEN
    if best == "," and all(_COMMA_NUMBER.fullmatch(line) for line in bare if "," in line):
        if is_value(tidy(sample[0])):
            raise InputError(
                f"'{sample[0].strip()}' could be one number or two; add a line of column names",
                Place(file, lines.index(sample[0]) + 1),
            )
        return BETWEEN
    return best


def _split(lines: list[str], separator: str, file: str) -> Iterator[Row]:
    """Every row that is not empty. Only those with quotes need the slower CSV parser."""
    numbered = enumerate(lines, 1)
    padding = f" \t\xa0{BETWEEN}"
    for number, line in numbered:
        if '"' in line and not line.startswith("#"):
            row = BETWEEN.join(_unquote(line, numbered, separator, Place(file, number)))
        elif separator == " ":
            row = BETWEEN.join(line.split())
        else:
            row = line.replace(separator, BETWEEN)
        if row.strip(padding) or line == '""':  # how a lone missing cell is written
            yield number, row


def _unquote(line: str, rest: Iterator[tuple[int, str]], separator: str, place: Place) -> list[str]:
    def continued() -> Iterator[str]:
        yield line.strip(" ") + "\n"
        yield from (more + "\n" for _, more in rest)
        raise csv.Error

    try:
        return next(csv.reader(continued(), delimiter=separator, skipinitialspace=True))
    except csv.Error:
        raise InputError('a quote (") opens on this line and is never closed', place) from None


def _find_header(rows: list[list[str]]) -> tuple[int | None, int, list[str]]:
    """The index of the header and of the first row of data, and the units between them.

    The header is the first row with names in the columns where values stand further down.
    """
    lower = rows[len(rows) // 2 :][-20:]
    columns = [
        column
        for column in range(min(max(map(len, lower)), _COLUMNS_EXAMINED))
        if 2 * sum(column < len(row) and is_value(row[column]) for row in lower) >= len(lower)
    ]
    picked = [[row[column] if column < len(row) else "" for column in columns] for row in rows]
    filled = [sum(map(bool, row)) for row in rows]
    for index, (cells, below) in enumerate(pairwise(picked)):
        names = sum(map(_is_name, cells))
        # A data frame writes its index under an empty heading.
        if not names or names < len(cells) - 1 or names < sum(map(bool, cells)):
            continue
        if not filled[index + 1]:
            below = next((later for later in picked[index + 2 :] if any(later)), below)
        narrow = filled[index] < filled[index + 1]
        if narrow and (len(rows[index]) < filled[index + 1] or any(map(_is_name, below))):
            continue
        if _is_units_row(below) and not narrow:
            units = [cell.strip("()[]") for cell in rows[index + 1]]
            return index, index + 2, [unit if is_unit(unit) else "" for unit in units]
        lost = filled[index + 1] > 1 and all(map(is_missing, below))
        named = any(below) and all(map(_is_name, filter(None, below)))
        if named and not lost and not all(map(is_value, below)):
            continue
        if index and filled[index - 1] >= filled[index] and _is_spoilt_data(cells):
            return index - 1, index, []
        if all(cell.casefold() in ("pass", "fail") for cell in cells + below):
            return None, index, []
        return index, index + 1, []
    for index, cells in enumerate(picked):
        if any(cells) and not any(map(_is_name, cells)):
            if _names_conditions(cells, picked[index + 1 :]):
                return index, index + 1, []
            # A row of several names just above is a header that does not fit; one name is a title.
            return index - 1 if index and filled[index - 1] > 1 else None, index, []
    widest = next(index for index, count in enumerate(filled) if 2 * count >= max(filled))
    return widest, widest + 1, []


def _is_name(cell: str) -> bool:
    """`pass`, `failed` and `error` are values, but just as often headings."""
    return cell.casefold() in _HEADINGS_TOO or not (is_value(cell) or is_missing(cell))


def _names_conditions(cells: list[str], below: list[list[str]]) -> bool:
    """Headings such as `25C` and `1.1V` read as numbers, but those below them carry no unit."""
    lettered = [[cell[-1:].isalpha() and is_value(cell) for cell in row] for row in [cells, *below]]
    return min(len(cells), len(below)) > 1 and all(lettered[0]) and not any(map(any, lettered[1:]))


def _is_units_row(cells: list[str]) -> bool:
    """Units, or the dashes that stand for none."""
    return (
        any(cells)
        and not any(map(is_value, cells))
        and (any(map(is_unit, cells)) or all(not cell.strip("-") for cell in cells))
    )


def _is_spoilt_data(cells: list[str]) -> bool:
    return all(re.search(r"(^|[\s<>~=])-?\d", cell) for cell in cells)


def _commented_header(comments: list[Row], first: Row) -> list[str]:
    """The header that numpy and gnuplot write as a comment just above the data."""
    above = [row for row in comments if row[0] == first[0] - 1 and row[1].startswith("#")]
    cells = _cells((0, above[0][1].lstrip(f"# {BETWEEN}"))) if above else []
    return cells if len(cells) == len(_cells(first)) else []


def _without_summaries(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """Set apart the totals, means and limits that spreadsheets and testers put around the data."""

    def summary(row: Row) -> re.Match[str] | None:
        label = row[1].lstrip(BETWEEN).partition(BETWEEN)[0]
        return _SUMMARY.fullmatch(tidy(label).casefold().rstrip(":"))

    start, stop = 0, len(rows)
    while start < stop and summary(rows[start]):
        start += 1
    while start < stop and summary(rows[stop - 1]):
        stop -= 1
    apart = rows[:start] + rows[stop:]
    if all(match["also_a_corner"] for match in map(summary, apart) if match):
        return rows, []
    return rows[start:stop], apart
