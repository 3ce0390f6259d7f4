"""A file system that shows other processes' files late, as an NFS client's caches do.

A file that this process did not write stays out of listings, and cannot be opened, until some
seconds after the process first came across it. So code that looks only once never finds it, however
slow the machine is.
"""

import contextlib
import errno
import io
import os
import stat
import time
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

_SITE = """\
import runpy
late = runpy.run_path({module!r})["late_files"]({folder!r}, {seconds})
late.__enter__()
"""


@contextlib.contextmanager
def late_files(folder: str | Path, seconds: float) -> Iterator[None]:
    """Within, the files under `folder` are late, and Parquet files twice as late as the others."""
    real_stat, real_open, real_scandir, real_replace = os.stat, io.open, os.scandir, os.replace
    due: dict[str, float] = {}

    def hidden(path) -> bool:
        name = os.fspath(path) if isinstance(path, str | os.PathLike) else ""
        if not name.startswith(str(folder)) or not os.access(name, os.F_OK):
            return False
        delay = seconds * (2 if name.endswith(".parquet") else 1)
        is_file = stat.S_ISREG(real_stat(name).st_mode)
        return is_file and time.monotonic() < due.setdefault(name, time.monotonic() + delay)

    def unless_hidden(call):
        def guarded(path, *arguments, **keywords):
            if hidden(path):
                raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))
            return call(path, *arguments, **keywords)

        return guarded

    def opened(path, mode="r", *arguments, **keywords):
        if "r" not in mode:
            due[str(path)] = 0
        return unless_hidden(real_open)(path, mode, *arguments, **keywords)

    def replace(draft, path):
        due[str(path)] = 0
        real_replace(draft, path)

    def scandir(path="."):
        if not str(path).startswith(str(folder)):
            return real_scandir(path)
        return contextlib.nullcontext([it for it in real_scandir(path) if not hidden(it.path)])

    with (
        patch.multiple(os, stat=unless_hidden(real_stat), scandir=scandir, replace=replace),
        patch.object(io, "open", opened),
    ):
        yield


def setup_line(site: Path, folder: Path, seconds: float) -> str:
    """A job's `setup` line that puts its Python within `late_files`. It makes the folder `site`."""
    site.mkdir()
    text = _SITE.format(module=__file__, folder=str(folder), seconds=seconds)
    (site / "sitecustomize.py").write_text(text)
    return f"export PYTHONPATH={site}"
