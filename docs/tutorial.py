"""Follow docs/tutorial.md in an empty folder, and check that it prints what the page shows.

    python docs/tutorial.py            # exit with 1 if the page is out of date
    python docs/tutorial.py --write    # refresh its output and its pictures

The page's blocks are taken in order:

- A `spice` or `yaml` block that opens with the comment `NAME` is saved; `more of NAME` is added.
- A `diff` is made to the file that has its old lines. After `<!-- sizes: FILE -->`, `--write` takes
  the values in its new lines from that file's `parameters`.
- A `console` command must exit with 0, unless `echo $?` follows it. The page shows its warnings and
  its standard output: after `<!-- paragraphs: 1 3 -->`, only those.

Another ngspice or processor rounds otherwise, so figures may drift a little. A search may then take
other steps, so only its verdicts have to hold. `--write` leaves the prose alone: read it again.
"""

import argparse
import difflib
import math
import os
import re
import shlex
import subprocess
import sys
import tempfile
import textwrap
from collections.abc import Iterator
from pathlib import Path

import yaml

import spiceyield

PAGE = Path(__file__).with_suffix(".md")
WIDTH = 100
DRIFT = 0.05

PICTURES = {
    "tutorial-before.png": lambda runs: spiceyield.plot_histogram(runs / "amp", "offset"),
    "tutorial-after.png": lambda runs: spiceyield.plot_histogram(runs / "amp", "offset"),
    "tutorial-search.png": lambda runs: spiceyield.plot_search(runs / "signoff", "offset"),
}

_STEP = re.compile(
    r"^(?:<!-- \w+: (?P<option>.*?) -->\n)?```(?P<language>\w+)\n(?P<body>(?s:.*?))^```$"
    r"|^!\[.*\]\(images/(?P<picture>.+)\)$",
    re.MULTILINE,
)
_FILE = re.compile(r"[*#] (more of )?(\w+\.\w+)\b")
_NUMBER = re.compile(r"(?<![\w.])([-+]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?)")
_SEARCH = re.compile(r"^\$ spiceyield (worst-case|size|.*high-sigma)", re.MULTILINE)
_VERDICT = re.compile(r"\b(?:met|missed|inconclusive|trusted|warning)\b", re.IGNORECASE)


class Stumble(Exception):
    """A step of the page that cannot be taken."""


def follow(page: str, folder: Path, pictures: Path | None = None) -> str:
    """`page` as it should read, given what its steps do in `folder`.

    Given a folder for `pictures`, it draws them and takes up the sizes that were found.
    """

    def take(step: re.Match[str]) -> str:
        language, body, option = step["language"], step["body"], step["option"]
        if step["picture"]:
            if pictures:
                figure = PICTURES[step["picture"]](folder / "runs")
                figure.savefig(pictures / step["picture"], dpi=110, facecolor="white")
            return step[0]
        if language == "console":
            body = "".join(f"{line}\n" for line in _session(body, folder, option))
        elif language == "diff":
            body = _with_sizes(body, folder / option) if option and pictures else body
            _edit(body, folder)
        elif named := _FILE.match(body):
            with (folder / named[2]).open("a" if named[1] else "w") as file:
                file.write(body)
        return f"{page[step.start() : step.start('body')]}{body}```"

    return _STEP.sub(take, page)


def _session(body: str, folder: Path, paragraphs: str | None) -> Iterator[str]:
    commands = re.findall(r"^\$ (.*)", body, re.MULTILINE)
    statuses = iter(re.findall(r"^\$ echo \$\?\n(\d+)", body, re.MULTILINE))
    for command, after in zip(commands, [*commands[1:], ""], strict=True):
        if command == "echo $?":
            continue
        done = _run(command, folder)
        expected = int(next(statuses)) if after == "echo $?" else 0
        if done.returncode != expected:
            said = done.stderr + done.stdout
            raise Stumble(f"`{command}` exited with {done.returncode}, not {expected}:\n{said}")
        yield f"$ {command}"
        yield from _shown(done, paragraphs)
        if after == "echo $?":
            yield from ("$ echo $?", str(expected))


def _run(command: str, folder: Path) -> subprocess.CompletedProcess[str]:
    """As a new user would: with no PDK and an empty cache."""
    environment = {name: it for name, it in os.environ.items() if name not in ("PDK", "PDK_ROOT")}
    environment |= {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "XDG_DATA_HOME": str(folder / ".data"),
        "SPICEYIELD_CACHE": str(folder / ".cache"),
    }
    return subprocess.run(
        shlex.split(command), cwd=folder, env=environment, capture_output=True, encoding="utf-8"
    )


def _shown(done: subprocess.CompletedProcess[str], paragraphs: str | None) -> list[str]:
    """Less the lines of progress, and those that say where the models are."""
    warnings = [line for line in done.stderr.splitlines() if line.startswith("warning:")]
    lines = [line.rstrip() for line in done.stdout.splitlines() if not line.startswith("Read /")]
    parts = "\n".join(lines).strip().split("\n\n")
    kept = [
        part if paragraphs is None or str(number) in paragraphs.split() else "..."
        for number, part in enumerate(parts, 1)
    ]
    text = re.sub(r"(\n*^\.\.\.$\n*)+", "\n...\n", "\n\n".join(kept), flags=re.MULTILINE)
    shown = [*warnings, *text.strip().splitlines()]
    return [piece for line in shown for piece in _wrapped(line)]


def _wrapped(line: str) -> list[str]:
    is_sentence = len(line) > WIDTH and "  " not in line and " " in line
    return textwrap.wrap(line, WIDTH, break_on_hyphens=False) if is_sentence else [line]


def _with_sizes(diff: str, file: Path) -> str:
    for name, value in yaml.safe_load(file.read_text())["parameters"].items():
        diff = re.sub(rf"^(\+.*\b{name}=)\S+", rf"\g<1>{value * 1e6:g}u", diff, flags=re.MULTILINE)
    return diff


def _edit(diff: str, folder: Path) -> None:
    lines = diff.splitlines(keepends=True)
    old, new = ("".join(line[1:] for line in lines if line[0] != other) for other in "+-")
    files = [file for file in folder.iterdir() if file.is_file() and old in file.read_text()]
    if len(files) != 1:
        raise Stumble(f"{len(files)} files have these lines:\n{old}")
    files[0].write_text(files[0].read_text().replace(old, new))


def agrees(shown: str, printed: str) -> bool:
    """Whether two steps differ only in their layout, and by a drift in their numbers."""
    if _SEARCH.search(shown):
        return _VERDICT.findall(shown) == _VERDICT.findall(printed)
    ours, theirs = (_NUMBER.split(re.sub(r"[\s─]+", " ", text)) for text in (shown, printed))
    if ours[::2] != theirs[::2]:
        return False
    return all(
        math.isclose(
            float(one.replace(",", "")),
            float(other.replace(",", "")),
            rel_tol=DRIFT,
            abs_tol=_last_digit(one),
        )
        for one, other in zip(ours[1::2], theirs[1::2], strict=True)
    )


def _last_digit(number: str) -> float:
    """A little over what rounding can change it by. A whole number has to hold."""
    digits, _, power = number.partition("e")
    decimals = len(digits.partition(".")[2])
    return 1.01 * 10.0 ** (int(power or 0) - decimals) if decimals else 0.0


def differences(page: str, fresh: str) -> Iterator[str]:
    """A diff of each step that does not agree."""
    for shown, printed in zip(_STEP.finditer(page), _STEP.finditer(fresh), strict=True):
        if not agrees(shown[0], printed[0]):
            texts = (step[0].splitlines() for step in (shown, printed))
            yield from difflib.unified_diff(*texts, "shown", "printed", lineterm="")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--write", action="store_true", help="refresh the page and its pictures")
    write, page = parser.parse_args().write, PAGE.read_text()
    with tempfile.TemporaryDirectory() as folder:
        try:
            fresh = follow(page, Path(folder), PAGE.with_name("images") if write else None)
        except Stumble as stumble:
            sys.exit(str(stumble))
    if write:
        PAGE.write_text(fresh)
    elif found := "\n".join(differences(page, fresh)):
        sys.exit(f"{found}\nIf that is right, run `python docs/tutorial.py --write`.")
    print(f"{PAGE.name} shows what its commands print.")


if __name__ == "__main__":
    main()
