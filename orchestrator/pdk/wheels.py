"""Wheels as plain archives: fetched with pip, checked against a hash, and never installed."""

import hashlib
import importlib.util
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from orchestrator.errors import InputError


class DownloadError(InputError):
    """The package index did not give the wheel."""


@dataclass(frozen=True, slots=True)
class Wheel:
    """One release of a package, and the files that we want of it."""

    requirement: str
    sha256: tuple[str, ...]
    """One for each platform that it is built for."""
    megabytes: int
    members: Mapping[str, str]
    """A pattern for the files to keep, whose group is their path below the folder it maps to."""
    licence: str


def unpack(wheel: Wheel, folder: Path, scratch: Path) -> None:
    """Download `wheel` into `scratch`, and write its wanted files below `folder`."""
    with zipfile.ZipFile(_download(wheel, scratch)) as archive:
        for name in archive.namelist():
            for pattern, below in wheel.members.items():
                match = re.fullmatch(pattern, name)
                if match and name[-1] != "/" and ".." not in PurePosixPath(name).parts:
                    path = folder / below / match[1]
                    path.parent.mkdir(parents=True, exist_ok=True)
                    with archive.open(name) as member, path.open("wb") as file:
                        shutil.copyfileobj(member, file)


def _download(wheel: Wheel, scratch: Path) -> Path:
    """pip reads the user's own settings, so their index, proxy and certificates apply."""
    folder = scratch / wheel.requirement
    folder.mkdir()
    options = ["--no-deps", "--only-binary=:all:", "--ignore-requires-python", "--no-input"]
    done = subprocess.run(
        [*_pip(), "download", *options, "--dest", str(folder), wheel.requirement],
        capture_output=True,
        text=True,
        errors="replace",
        env=os.environ | {"TMPDIR": str(folder), "PIP_DISABLE_PIP_VERSION_CHECK": "1"},
    )
    file = next(folder.glob("*.whl"), None)
    if done.returncode or file is None:
        said = done.stderr.strip().splitlines()[-3:]
        raise DownloadError("\n".join([f"pip could not download {wheel.requirement}", *said]))
    with file.open("rb") as stream:
        found = hashlib.file_digest(stream, "sha256").hexdigest()
    if found not in wheel.sha256:
        raise InputError(
            f"{file.name} from your package index is not the file that was tested: its SHA-256 "
            f"is {found}. Nothing of it was used"
        )
    return file


def _pip() -> list[str]:
    """This environment's pip. One made by uv has none, but Python carries a copy for `venv`."""
    if importlib.util.find_spec("pip"):
        return [sys.executable, "-m", "pip"]
    carried = Path(sysconfig.get_path("stdlib"), "ensurepip", "_bundled")
    folder = Path(sysconfig.get_config_var("WHEEL_PKG_DIR") or carried)
    if wheel := next(folder.glob("pip-*.whl"), None):
        return [sys.executable, str(wheel / "pip")]
    if program := shutil.which("pip3") or shutil.which("pip"):
        return [program]
    raise InputError("PDKs are fetched with pip, and there is none here; install it first")
