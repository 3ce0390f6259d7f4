"""The copies of a PDK on this machine, and the file in one that a foreign path stands for."""

import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import takewhile
from operator import eq
from pathlib import Path, PurePosixPath

from orchestrator.files.paths import file_in_any_case
from orchestrator.files.text import read_text
from orchestrator.pdk.catalog import GF180, SKY130, Pdk

SOURCE_FILE = "SOURCE"
"""In a copy that we installed, it names the wheel."""

_DEEPEST = 4  # parts of a path below a model folder
_STANDARD_CELLS = re.compile(r"(sky130_fd_sc_\w+|gf180mcu_fd_sc_\w+|sg13g2_stdcell)\.spice")
# xschem's older corner symbol includes these parts of sky130's binned library one by one.
_BINNED_PART = re.compile(
    r"(?<!combined)(?<!combined_models)/(?:corners/(tt|ss|ff|sf|fs)(/specialized_cells)?"
    r"|r\+c/res_typical__cap_typical(?:__lin)?)\.spice$"
)
# IIC-OSIC-TOOLS keeps each corner of a library in a file of its own, which loads faster.
_REDUCED = re.compile(r"\.(tt|ss|ff|sf|fs)\.red$")
_SWITCH = re.compile(r"^\.param\s+mc_(mm|pr)_switch\b.*", re.IGNORECASE | re.MULTILINE)
OTHER_MODELS = "these are the continuous models, and the deck names the binned ones"


@dataclass(frozen=True, slots=True)
class Found:
    """The file to read for a name."""

    path: Path
    caveat: str = ""
    """How it differs from the file that was named."""
    text: str | None = None
    """What to read in place of the file's whole text."""


@dataclass(frozen=True, slots=True)
class Copy:
    """A PDK in one folder."""

    pdk: Pdk
    folder: Path

    def files(self, pattern: str) -> list[Path]:
        """The matches of a glob in each of its model folders."""
        return [path for folder in self._model_folders() for path in sorted(folder.glob(pattern))]

    def find(self, wanted: PurePosixPath) -> Found | None:
        """The file that `wanted`, the tail of a path into any copy, means in this one."""
        part = _BINNED_PART.search(str(wanted)) if self.pdk is SKY130 else None
        found = max(
            self._namesakes(wanted), key=lambda path: _shared_tail(path, wanted), default=None
        )
        if part and (found is None or is_continuous(found)):
            return self._corner(None if part[2] else part[1])
        if found is None and _STANDARD_CELLS.fullmatch(wanted.name):
            return Found(self.folder, "it has no standard cells, so they are left out", "")
        if found and is_continuous(found) and {"ngspice", "models"} & set(wanted.parts[-2:-1]):
            return Found(found, OTHER_MODELS)
        return Found(found) if found else None

    def _model_folders(self) -> Iterator[Path]:
        for pattern in self.pdk.inside:
            yield from sorted(self.folder.glob(pattern)) if pattern else [self.folder]

    def _namesakes(self, wanted: PurePosixPath) -> Iterator[Path]:
        names = [wanted.name]
        if self.pdk is SKY130 and _REDUCED.search(wanted.name):
            names += [_REDUCED.sub("", wanted.name)]
        if self.pdk is GF180 and wanted.suffix.endswith("spice"):  # its releases use either
            names += [wanted.stem + ".ngspice", wanted.stem + ".spice"]
        for folder in self._model_folders():
            for start in range(-min(len(wanted.parts), _DEEPEST), 0):
                tails = (folder.joinpath(*wanted.parts[start:-1], name) for name in names)
                yield from filter(None, map(file_in_any_case, tails))

    def _corner(self, section: str | None) -> Found | None:
        """One section of the library holds what all the parts of a corner do."""
        library = next(iter(self.files(self.pdk.main_file)))
        if section is None:
            return Found(library, text="")
        text = read_text(library)
        body = re.search(rf"(?ims)^\.lib\s+{section}\s*$(.*?)^\.endl", text)
        if body is None:
            return None
        # The deck sets the switches itself, as the parts need it to. Blank lines keep the numbers.
        above = "\n" * text.count("\n", 0, body.start(1))
        return Found(library, OTHER_MODELS, above + _SWITCH.sub("", body[1]))


def copies(pdk: Pdk, roots: Iterable[Path]) -> list[Copy]:
    """Those under `roots`, the preferred first. `$PDK` chooses among the variants in one root."""
    names = sorted(pdk.folders, key=lambda name: name != os.environ.get("PDK"))
    folders = [
        root if root.name == name and not os.path.lexists(root / name) else root / name
        for root in roots
        for name in names
    ]
    found = (Copy(pdk, folder) for folder in folders if os.access(folder, os.R_OK | os.X_OK))
    return [copy for copy in found if copy.files(pdk.main_file)]


def is_continuous(path: Path) -> bool:
    """Whether a file of sky130 belongs to its newer models, which have no bins."""
    return any(part.startswith("combined") for part in path.parts[-4:])


def _shared_tail(path: Path, wanted: PurePosixPath) -> int:
    """How many folders the two have in common at their ends."""
    ours, theirs = (
        [part.lower().removesuffix("_models") for part in reversed(each.parts[:-1])]
        for each in (path, wanted)
    )
    return sum(takewhile(bool, map(eq, ours, theirs)))
