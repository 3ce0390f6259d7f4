"""Waiting for files that another machine has written.

An NFS client caches what a folder holds, by default for up to a minute. So a job that ends lists
the files that it leaves, and whoever follows it waits until that list holds on its own machine.

A task that was killed outright leaves no list, and costs the driver the whole `file_delay`.
"""

import contextlib
import time
from collections.abc import Callable, Mapping
from pathlib import Path

POLL_SECONDS = 0.25


def sizes(folder: Path, *patterns: str) -> dict[str, int]:
    """The size of each file that matches, by its path from `folder`."""
    found = {}
    for pattern in patterns:
        for path in folder.glob(pattern):
            with contextlib.suppress(OSError):  # replaced since it was listed
                found[str(path.relative_to(folder))] = path.stat().st_size
    return found


def arrived(folder: Path, files: Mapping[str, int]) -> bool:
    """Whether listings show the `files`, and not an earlier and shorter version of any."""
    seen = sizes(folder, *{str(Path(name).with_name("*")) for name in files})
    return all(seen.get(name, -1) >= size for name, size in files.items())


def wait_until(ready: Callable[[], bool], seconds: float) -> None:
    """Returns after `seconds` at the latest, and leaves it to the caller to miss what is absent."""
    deadline = time.monotonic() + seconds
    while not ready() and time.monotonic() < deadline:
        time.sleep(POLL_SECONDS)
