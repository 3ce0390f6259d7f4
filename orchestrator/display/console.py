"""Tables and lines for the terminal, in which a user's text stays text, and how numbers read."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from orchestrator.estimators.estimate import Estimate
from orchestrator.files.numbers import engineering
from orchestrator.model import LEVELS, Variable

ABSENT = "–"
"""Stands for a figure that does not exist."""

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_PIPE_WIDTH = 200
_SMALL = 1e-3


def make_console(*, stderr: bool = False) -> Console:
    """A console that reads no markup, and does not squeeze tables that go to a file or a pipe."""
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = max(console.width, _PIPE_WIDTH)
    return console


def printable(text: str) -> str:
    """`text` on one line, without the control characters that a terminal obeys or XML forbids."""
    return _UNPRINTABLE.sub(lambda match: " " if match[0].isspace() else "\ufffd", text)


def say(console: Console, text: str, style: str = "") -> None:
    """Print one line, left to the terminal to wrap, so that paths and commands can be copied."""
    console.print(Text(printable(text), style), soft_wrap=True)


def table(headers: Sequence[str], rows: Iterable[Sequence[str | Text]], *, left: int = 1) -> Table:
    """A table whose first `left` columns hold names, and whose others hold figures."""
    result = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for column, header in enumerate(headers):
        result.add_column(
            Text(printable(header)), justify="left" if column < left else "right", overflow="fold"
        )
    for row in rows:
        result.add_row(*(cell if isinstance(cell, Text) else Text(printable(cell)) for cell in row))
    return result


def quantity(value: float | None, unit: str = "", digits: int = 4) -> str:
    """A metric's value with an SI prefix; a dash if there is none."""
    return ABSENT if value is None or math.isnan(value) else engineering(value, unit, digits)


def percent(share: float, extra: int = 0) -> str:
    """A yield, with decimals enough to show two digits of its distance from 0 and from 100%.

    So 42.0%, 95.80%, 99.958% and 99.99999932%: only a yield of exactly 1 reads as 100%.
    """
    gap = min(share, 1 - share)
    if gap <= 0:
        return f"{share:.0%}"
    if share < 1e-6:
        return f"{100 * share:.1e}%"
    decimals = max(1 + (share >= 0.9), -1 - math.floor(math.log10(gap) + 1e-9)) + extra
    return f"{share:.{min(14, decimals)}%}"


def probability(value: float, extra: int = 0) -> str:
    """A failure probability: a percentage down to 0.1%, and like `7.0e-6` below."""
    return _scientific(value, extra) if value < _SMALL else percent(value, extra)


def _scientific(value: float, extra: int = 0) -> str:
    return re.sub(r"e([-+])0", r"e\1", f"{value:.{1 + extra}e}") if value > 0 else "0"


def probability_form(estimate: Estimate) -> Callable[..., str]:
    """`probability`, unless that would write an estimate and its ends in two notations."""
    return _scientific if 0 < estimate.low < _SMALL and estimate.high < 1 else probability


def interval(estimate: Estimate, show: Callable[[float], str] = percent) -> str:
    """`74.8% to 76.6%`."""
    show = probability_form(estimate) if show is probability else show
    return f"{show(estimate.low)} to {show(estimate.high)}"


def with_interval(estimate: Estimate, show: Callable[[float], str] = percent) -> str:
    """`75.8% (74.8% to 76.6%)`."""
    show = probability_form(estimate) if show is probability else show
    return f"{show(estimate.estimate)} ({interval(estimate, show)})"


def duration(seconds: float) -> str:
    """`8 s`, `12 min`, `3.5 h`, `40 days`."""
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    if seconds < 6000:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 360_000 else f"{seconds / 86_400:,.0f} days"


def from_here(path: Path) -> Path:
    """`path` as one would type it: relative, if it is below the current folder."""
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def placed_from_here(text: str) -> str:
    """A remark that starts with a file below the current folder, without that folder."""
    return text.removeprefix(f"{Path.cwd()}/")


def counted(count: int, noun: str, plural: str = "") -> str:
    """`1 sample`, `2,000 samples`."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def by_level(variables: Iterable[Variable]) -> str:
    """`2 die, 1,200 device`."""
    counts = Counter(variable.level for variable in variables)
    return ", ".join(f"{counts[level]:,} {level}" for level in LEVELS if counts[level])
