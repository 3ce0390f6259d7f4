"""Paths as people write them, with variables, and the folders that `${PDK_ROOT}` stands for."""

import os
import re
from pathlib import Path

from orchestrator.errors import InputError, Place

# ${A} and $A; Tcl's $::env(A) and $::A, from xschem; make's $(A); Windows' %A%.
_VARIABLE = re.compile(
    r"\$\{(?:::)?(\w+)\}|\$(?:(?:::)?env)?\((\w+)\)|\$::(\w+)|\$([A-Za-z_]\w*)|%([A-Za-z_]\w+)%"
)
_KEPT_BY_OTHERS = ("~/.ciel", "~/.volare", "/usr/local/share/pdk", "/usr/share/pdk")


def own_pdk_root() -> Path:
    """Where `pdk install` puts things by default."""
    data = os.environ.get("XDG_DATA_HOME") or "~/.local/share"
    return _from_home(data).absolute() / "spiceyield" / "pdks"


def pdk_roots() -> list[Path]:
    """Where PDKs are looked for, in order: `$PDK_ROOT`, other tools' default folders, ours."""
    named = filter(None, (os.environ.get("PDK_ROOT"), *_KEPT_BY_OTHERS))
    return list(dict.fromkeys([*(_from_home(root).absolute() for root in named), own_pdk_root()]))


def is_under_pdk_root(text: str) -> bool:
    return _after_pdk_root(text) is not None


def with_variables(text: str) -> str:
    """`text` with the value of each environment variable that is set."""
    return _VARIABLE.sub(lambda match: os.environ.get(_name(match), match[0]), text)


def expand_path(text: str, base: Path, place: Place | None = None) -> Path:
    """The path that `text` names from the folder `base`, with variables and `~` expanded."""
    rest = _after_pdk_root(text)
    for name in map(_name, _VARIABLE.finditer(text if rest is None else rest)):
        if name not in os.environ and not os.path.lexists(base / text):
            cause = f"'{text}' needs the environment variable {name}, which is not set"
            raise InputError(cause, place)
    if rest is not None:
        return _in_pdk_root(Path(with_variables(rest).replace("\\", "/").lstrip("/")), base)
    expanded = with_variables(text)
    if "\\" in expanded and not os.path.lexists(base / expanded):
        expanded = expanded.replace("\\", "/")
    return base / _from_home(expanded)


def is_file(path: Path) -> bool:
    """False too for a path through a folder that we may not read, such as another user's home."""
    return os.path.isfile(path)  # noqa: PTH113


def file_in_any_case(path: Path) -> Path | None:
    """The file at `path` or, as on Windows, the only one that differs from it in letter case."""
    found = _in_any_case(path)
    return found if found and is_file(found) else None


def _in_any_case(path: Path) -> Path | None:
    if os.path.lexists(path):
        return path
    folder = _in_any_case(path.parent) if path.parent != path else None
    try:
        entries = list(folder.iterdir()) if folder else []
    except OSError:
        return None
    matches = [entry for entry in entries if entry.name.lower() == path.name.lower()]
    return matches[0] if len(matches) == 1 else None


def _name(variable: re.Match[str]) -> str:
    return next(filter(None, variable.groups()))


def _after_pdk_root(text: str) -> str | None:
    first = _VARIABLE.match(text)
    if first and _name(first) == "PDK_ROOT" and text[first.end() :][:1] in "/\\":
        return text[first.end() :]
    return None


def _in_pdk_root(rest: Path, base: Path) -> Path:
    """Under `$PDK_ROOT` if that has the PDK at all, else under the first root with the file."""
    chosen = os.environ.get("PDK_ROOT")
    if chosen and os.path.lexists(Path(base, _from_home(chosen), *rest.parts[:1])):
        return base / _from_home(chosen) / rest
    roots = pdk_roots()
    otherwise = roots[0] if chosen else own_pdk_root()
    return next((root for root in roots if os.path.lexists(root / rest)), otherwise) / rest


def _from_home(text: str) -> Path:
    return Path(os.path.expanduser(text))  # noqa: PTH111 (keeps a bad ~name)
