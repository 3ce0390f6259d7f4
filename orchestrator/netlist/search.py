"""Where the files that a deck names are on this machine.

First as ngspice looks: from the deck's folder, along `sourcepath`, beside the including file. A
path that leads nowhere is taken to be from another machine, and its tail is looked for beside the
deck and under the PDK roots.

So `/home/ann/opamp/models/m.lib` is looked for as `opamp/models/m.lib`, `models/m.lib` and so on:
beside the deck, beside the including file, and under each root. If two of these offer files that
differ, the deck is refused. If none has it, the three folders above the deck are tried, for a tail
with at least one folder. A `sourcepath` that the deck's own commands set comes before the tails. A
path may have backslashes, another letter case, `~`, and variables as `${A}`, `$A`, `$::env(A)`,
`$::A`, `$(A)` or `%A%`.
"""

import filecmp
import posixpath
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from orchestrator.errors import InputError, Place
from orchestrator.files.paths import (
    expand_path,
    file_in_any_case,
    is_file,
    is_under_pdk_root,
    pdk_roots,
    with_variables,
)
from orchestrator.netlist.cards import Card
from orchestrator.pdk.catalog import pdk_of
from orchestrator.pdk.copies import Found, copies

_SET = re.compile(
    r"(?:pre_)?set(?:cs)?\s+(\w+)\s*=\s*(\(.*\)|\"[^\"]*\"|'[^']*'|\S+)", re.IGNORECASE
)
_WORD = re.compile(r"\"([^\"]*)\"|'([^']*)'|(\S+)")
_SCRIPT_VARIABLE = re.compile(r"\$\{(\w+)\}|\{\$(\w+)\}|\$(\w+)")
_ROOTED = re.compile(r"[/\\~$%]|[A-Za-z]:[/\\]")
# LTspice names these in every netlist with such a device, whether or not it takes a model there.
_LTSPICE_PARTS = re.compile(r"standard\.(dio|bjt|mos|jft)", re.IGNORECASE)
_FOLDERS_ABOVE = 3


class MissingFileError(InputError):
    """A file that a deck names is nowhere to be found."""


@dataclass(frozen=True, slots=True)
class _Lookup:
    found: Found
    noteworthy: bool = True
    """Whether the name alone does not tell which file this is."""
    warning: str = ""


class FileSearch:
    """Finds the files of one deck, and keeps what a user should know of its choices."""

    def __init__(self, folder: Path, paths: Mapping[str, Path] | None = None) -> None:
        self.folder = folder
        self.taken: dict[str, str] = {}
        """The file read for each name that does not simply lead to it."""
        self.warnings: list[str] = []
        written = {_slashed(old).rstrip("/"): new for old, new in (paths or {}).items()}
        self._paths = sorted(written.items(), key=lambda entry: -len(entry[0]))
        self._variables = {"inputdir": str(folder.absolute())}
        self._sourcepath: list[str] = []
        self._last_resort: list[str] = []

    def heed(self, command: Card, *, at_start_up: bool = False) -> bool:
        """Take note of a `set` that a path may depend on. True if it sets `sourcepath`."""
        match = _SET.fullmatch(command.text)
        if match is None:
            return False
        name, value = match[1].lower(), match[2]
        listed = _WORD.finditer(value[1:-1] if value[0] == "(" else value)
        words = [self._substituted(word[1] or word[2] or word[3] or "") for word in listed]
        if name != "sourcepath":
            text = " ".join(words)
            # Which of a block's two values holds at a later line may turn on its branches.
            is_certain = at_start_up or self._variables.get(name, text) == text
            self._variables[name] = text if is_certain else f"${name}"
            return False
        # ngspice has read a deck's includes before its commands, so these must hide no file.
        folders = self._sourcepath if at_start_up else self._last_resort
        folders[:] = [
            folder
            for word in words
            for folder in (folders if word.lower() == "$sourcepath" else [word])
        ]
        return True

    def has(self, name: str, parent: Path) -> bool:
        with suppress(InputError):
            return bool(self._look_up(name, parent, None))
        return False

    def find(self, name: str, parent: Path, place: Place) -> Found:
        """The file for `name`, which stands in the file `parent`."""
        lookup = self._look_up(name, parent, place)
        found = lookup.found
        if lookup.noteworthy:
            self.taken[name] = str(found.path.resolve())
        if lookup.warning:
            self.warnings.append(f"{place}: {lookup.warning}")
        return found

    def _substituted(self, text: str) -> str:
        def value(match: re.Match[str]) -> str:
            name = next(filter(None, match.groups()))
            return self._variables.get(name.lower(), f"${{{name}}}" if match[2] else match[0])

        return _SCRIPT_VARIABLE.sub(value, text)

    def _look_up(self, name: str, parent: Path, place: Place | None) -> _Lookup:
        text = self._substituted(name)
        spellings = self._spellings(text, parent)
        paths, cause = dict[Path, str](), ""
        for spelling, base in spellings:
            if mapped := self._mapped(spelling):
                if spelling == text or is_file(mapped[0]):
                    return self._at_mapped(name, *mapped, place)
                continue
            try:
                # With PDK_ROOT filled in, so that another layout there comes before another root.
                paths.setdefault(expand_path(with_variables(spelling), base, place), spelling)
            except InputError as unset:
                cause = cause or unset.cause
        for candidate in sorted(paths, key=lambda path: not is_file(path)):
            if path := file_in_any_case(candidate):
                noteworthy = paths[candidate] != text or is_under_pdk_root(text)
                return _Lookup(Found(path), noteworthy, _hidden(name, path, parent.parent / text))
        tails = list(dict.fromkeys(_tail(spelling) for spelling, _ in spellings))
        if lookup := self._elsewhere(name, tails, parent, place):
            return lookup
        if _LTSPICE_PARTS.fullmatch(tails[0].name):
            warning = (
                f"LTspice's {tails[0].name} is not here; to use its parts, copy it beside the deck"
            )
            return _Lookup(Found(self.folder / tails[0].name, text=""), False, warning)
        raise _missing(name, cause or f"looked for {next(iter(paths))}", tails, place)

    def _spellings(self, text: str, parent: Path) -> list[tuple[str, Path]]:
        """The paths that `text` may stand for, each with the folder that it starts from."""
        early, late = (
            [(f"{folder}/{text}", self.folder) for folder in folders if not _ROOTED.match(text)]
            for folders in (self._sourcepath, self._last_resort)
        )
        return [(text, self.folder), *early, (text, parent.parent), *late]

    def _mapped(self, text: str) -> tuple[Path, Path] | None:
        """Where the study's `paths` puts `text`, and the folder of that entry."""
        for spelling in map(_slashed, (text, with_variables(text))):
            for old, new in self._paths:
                if f"{spelling}/".lower().startswith(f"{old}/".lower()):
                    rest = spelling[len(old) :].lstrip("/")
                    return new / with_variables(rest), new
        return None

    def _at_mapped(self, name: str, path: Path, root: Path, place: Place | None) -> _Lookup:
        if found := file_in_any_case(path):
            return _Lookup(Found(found))
        is_pdk_root = root.resolve() in (each.resolve() for each in pdk_roots())
        tails = [_tail(name)]
        if known := _in_pdk(tails, pdk_roots() if is_pdk_root else [root]):
            return _Lookup(known, warning=_replaced(name, known))
        raise _missing(name, f"the study's `paths` puts it at {path}", tails, place)

    def _elsewhere(
        self, name: str, tails: Sequence[PurePosixPath], parent: Path, place: Place | None
    ) -> _Lookup | None:
        """What each place has for a path that is not there. They must agree."""

        def beside(folder: Path, shortest: int = 1) -> Found | None:
            paths = (path for tail in tails for path in _by_tail(folder, tail, shortest))
            return next((Found(p) for p in paths if p.resolve() != parent.resolve()), None)

        under = (beside(root) or _in_pdk(tails, [root]) for root in pdk_roots())
        of_pdk = next(filter(None, under), None)
        local = [each for each in map(beside, (parent.parent, self.folder)) if each]
        offers = [*filter(None, [of_pdk]), *local]
        if local and of_pdk and of_pdk.text is not None:  # a real file beats a stand-in
            offers = local
        above = (beside(each, 2) for each in self.folder.absolute().parents[:_FOLDERS_ABOVE])
        first = next(filter(None, offers or above), None)
        if first is None:
            return None
        for other in offers[1:]:
            if not filecmp.cmp(first.path, other.path, shallow=False):
                raise InputError(
                    f"'{name}' is not there, and both {first.path} and {other.path} could be "
                    "meant, which differ; choose one with `paths:` in the study",
                    place,
                )
        names_no_place = is_under_pdk_root(name) or len(tails[0].parts) == 1
        is_as_asked = first is of_pdk and names_no_place and any(pdk_of(str(t)) for t in tails)
        quiet = is_as_asked and not first.caveat
        return _Lookup(first, warning="" if quiet else _replaced(name, first))


def _slashed(text: str) -> str:
    return re.sub(r"[\\/]+", "/", text)


def _tail(text: str) -> PurePosixPath:
    """The path without its root, so that it can be put below any folder."""
    parts = posixpath.normpath(_slashed(with_variables(text))).split("/")
    return PurePosixPath(*(part for part in parts if part not in ("", "..")))


def _by_tail(folder: Path, tail: PurePosixPath, shortest: int) -> Iterator[Path]:
    """The files below `folder` that end as `tail` does, the longest match first."""
    ends = (tail.parts[start:] for start in range(len(tail.parts) - shortest + 1))
    return filter(None, (file_in_any_case(folder.joinpath(*end)) for end in ends))


def _in_pdk(tails: Sequence[PurePosixPath], roots: Sequence[Path]) -> Found | None:
    known = ((tail, pdk) for tail in tails if (pdk := pdk_of(str(tail))))
    found = (copy.find(tail) for tail, pdk in known for copy in copies(pdk, roots))
    return next(filter(None, found), None)


def _replaced(name: str, found: Found) -> str:
    return f"'{name}' is not there, so {found.path} is used" + (
        found.caveat and f"; {found.caveat}"
    )


def _hidden(name: str, taken: Path, beside: Path) -> str:
    if taken == beside or not is_file(beside) or filecmp.cmp(taken, beside, shallow=False):
        return ""
    return f"'{name}' is {taken}, as in ngspice, and not {beside}, which differs"


def _missing(
    name: str, detail: str, tails: Sequence[PurePosixPath], place: Place | None
) -> MissingFileError:
    pdk = next(filter(None, (pdk_of(str(tail)) for tail in tails)), None)
    advice = "say where it is with `paths: {FOLDER IN THE DECK: FOLDER HERE}` in the study"
    if pdk and not copies(pdk, pdk_roots()):
        detail = f"{pdk.name} is not installed"
        advice = f"run `spiceyield pdk install {pdk.name}`, set PDK_ROOT, or {advice}"
    return MissingFileError(f"cannot find '{name}' ({detail}); {advice}", place)
