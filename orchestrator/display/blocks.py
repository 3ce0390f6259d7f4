"""What an answer is made of, whether it then goes to a terminal, a page or a pull request."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from rich.console import Console
from rich.text import Text

from orchestrator.display.console import ABSENT, printable, say, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Tone = Literal["", "good", "bad", "unsure", "muted", "code"]

_STYLES = {"good": "green", "bad": "red", "unsure": "yellow", "muted": "dim"}


@dataclass(frozen=True, slots=True)
class Line:
    """A sentence, or a cell of a table that needs more than its text."""

    text: str
    tone: Tone = ""
    fill: float | None = None
    """A share, from -1 to 1, that a page shows as a bar behind the text."""
    link: str = ""
    """A file beside the page, to which a sentence leads."""

    def __str__(self) -> str:
        return self.text


Row = Sequence[str | Line]


@dataclass(frozen=True, slots=True)
class Grid:
    """A table whose first `left` columns hold names, and whose others hold figures."""

    headers: Sequence[str]
    rows: Sequence[Row]
    left: int = 1

    def without(self, *headers: str) -> "Grid":
        """The same table less some columns."""
        kept = [index for index, header in enumerate(self.headers) if header not in headers]
        return Grid(
            [self.headers[index] for index in kept],
            [[row[index] for index in kept] for row in self.rows],
            sum(index < self.left for index in kept),
        )

    def without_empty(self) -> "Grid":
        """The same table less the columns that hold no figure."""
        columns = zip(self.headers, *self.rows, strict=True)
        return self.without(*(str(head) for head, *cells in columns if set(cells) == {ABSENT}))


@dataclass(frozen=True, slots=True)
class Chart:
    """A figure, and what it shows in words. Only pages draw it."""

    figure: "Figure"
    caption: str

    @property
    def svg(self) -> str:
        from orchestrator.display.style import svg

        return svg(self.figure)


Block = Line | Grid | Chart


@dataclass(frozen=True, slots=True)
class PageSection:
    """Blocks under a heading. A page starts with a `folded` one closed."""

    title: str
    blocks: Sequence[Block]
    folded: bool = False


def files_read(files: Mapping[str, str]) -> list[Line]:
    """Where the files of a deck were found, given by the names that it has for them."""
    return [Line(f"Read {path}", "muted") for path in dict.fromkeys(files.values())]


def print_blocks(console: Console, blocks: Iterable[Block]) -> None:
    """Lines as they come, and each table between blank lines."""
    previous: Block | None = None
    for block in blocks:
        if isinstance(block, Chart):
            continue
        if previous and Grid in (type(block), type(previous)):
            console.print()
        if isinstance(block, Line):
            say(console, block.text, _STYLES.get(block.tone, ""))
        else:
            rows = ([_styled(cell) for cell in row] for row in block.rows)
            console.print(table(block.headers, rows, left=block.left))
        previous = block


def print_headline(console: Console, headline: Line) -> None:
    say(console, headline.text, f"bold {_STYLES.get(headline.tone, '')}")


def _styled(cell: str | Line) -> str | Text:
    return cell if isinstance(cell, str) else Text(printable(cell.text), _STYLES.get(cell.tone, ""))
