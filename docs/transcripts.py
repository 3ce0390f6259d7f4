"""Run this to check that the manual's `console` blocks show what their commands print.

Each page is followed in a folder of its own, which holds the examples and every `spice` or `yaml`
block that opens with a file's name. `...` stands for any text, and lines may be broken anywhere.
The tests follow the quick pages; the tutorial has a script of its own.
"""

import re
import shlex
import sys
import tempfile
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path

from typer.testing import CliRunner

from orchestrator.cli import app

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page: Path, language: str) -> list[str]:
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def shows(excerpt: str, printed: str) -> bool:
    pieces = (re.escape(_flat(piece)) for piece in excerpt.split("..."))
    return re.fullmatch(".*".join(pieces), _flat(printed)) is not None


def _flat(text: str) -> str:
    return re.sub(r"[\s─]+", " ", text).strip()


def differences(page: Path) -> Iterator[str]:
    """Follows `page` in the current folder. A command without any output shown is passed over."""
    CliRunner().invoke(app, ["examples", "."])
    for text in blocks(page, "(?:spice|yaml)"):
        if named := re.match(r"[*#]+ (\w+\.\w+)\n", text):
            Path(named[1]).write_text(text)
    session = "".join(blocks(page, "console"))
    for command, excerpt in re.findall(r"^\$ spiceyield (.*)\n((?:(?!\$ ).*\n)+)", session, re.M):
        result = CliRunner().invoke(app, shlex.split(command))
        if not shows(excerpt, result.stdout):
            yield f"{page.name}: `spiceyield {command}` prints\n{result.output}"


def main() -> None:
    stale = False
    for page in PAGES:
        if blocks(page, "console") and page.name != "tutorial.md":
            with tempfile.TemporaryDirectory() as folder, chdir(folder):
                for difference in differences(page):
                    print(difference)
                    stale = True
    sys.exit(stale)


if __name__ == "__main__":
    main()
