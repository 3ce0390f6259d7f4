"""Copy the bundled studies and netlists out of the package."""

import os
from dataclasses import dataclass
from pathlib import Path

from orchestrator.errors import InputError, Place
from orchestrator.files.atomic import write_atomic
from orchestrator.files.bundled import bundled


@dataclass(frozen=True, slots=True)
class Examples:
    """The example files in a folder.

    Example:
        >>> spiceyield.copy_examples("examples").kept
        ()
    """

    files: tuple[Path, ...]
    kept: tuple[Path, ...]
    """Those that were there with other contents, and were left as they are."""


def copy_examples(folder: str | os.PathLike[str]) -> Examples:
    """Put the bundled `configs/` and `netlists/` in a folder. No file is overwritten.

    Args:
        folder: Created if need be.

    Example:
        >>> "diff_pair.yaml" in [file.name for file in spiceyield.copy_examples("examples").files]
        True
    """
    if Path(folder).exists() and not Path(folder).is_dir():
        raise InputError("this is a file, not a folder", Place(str(folder)))
    files, kept = [], []
    for root in (bundled("configs"), bundled("netlists")):
        for source in sorted(root.rglob("*")):
            if not source.is_file() or source.name.startswith("."):
                continue
            files.append(copy := Path(folder, root.name, source.relative_to(root)))
            if not copy.exists():
                write_atomic(copy, source.read_bytes())
            elif copy.read_bytes() != source.read_bytes():
                kept.append(copy)
    return Examples(tuple(files), tuple(kept))
