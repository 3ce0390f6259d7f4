"""A cap on each simulator's memory, so that a runaway analysis fails alone and says why."""

import contextlib
import os
import re
import resource
from pathlib import Path

from orchestrator.errors import InputError

_VARIABLE = "SPICEYIELD_MEMORY"
_LEAST_GB = 0.05
_CONTAINER = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_EXHAUSTED = re.compile(r"can't allocate|out of memory|not enough memory|memory required", re.I)


def memory_limit() -> int:
    """In bytes: what the environment says, or else half of the machine's or the container's."""
    if chosen := os.environ.get(_VARIABLE):
        found = re.fullmatch(r"(\d{1,6}(?:\.\d*)?|\.\d+) ?(gb?)?", chosen.strip().lower())
        if not found or float(found[1]) < _LEAST_GB:
            raise InputError(f"{_VARIABLE} is a number of gigabytes, such as 8, not '{chosen}'")
        return int(float(found[1]) * 2**30)
    sizes = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for file in _CONTAINER:
        with contextlib.suppress(OSError, ValueError):
            sizes.append(int(Path(file).read_text()))
    return min(sizes) // 2


def cap_memory(process: int, limit: int) -> None:
    """What the process starts inherits the cap. A lower one that is in force stays."""
    if hasattr(resource, "prlimit"):  # only Linux has it
        with contextlib.suppress(ProcessLookupError, PermissionError):
            soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
            if soft == resource.RLIM_INFINITY or limit < soft:
                resource.prlimit(process, resource.RLIMIT_DATA, (limit, hard))


def with_memory_advice(cause: str) -> str:
    """ngspice's reason for giving up; if that is a lack of memory, with the cap."""
    if not _EXHAUSTED.search(cause):
        return cause
    return (
        f"ngspice ran out of memory at its cap of {memory_limit() / 2**30:.3g} GB; simulate fewer "
        f"points, or set {_VARIABLE} to more gigabytes"
    )
