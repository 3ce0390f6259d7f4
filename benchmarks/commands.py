"""Whole commands, timed as a user would time them."""

import os
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import psutil


def command(*arguments: object, cache: Path) -> tuple[float, float]:
    """The seconds that a spiceyield command takes, and the peak megabytes of all its processes."""
    line = [sys.executable, "-m", "orchestrator", *map(str, arguments)]
    environment = os.environ | {"SPICEYIELD_CACHE": str(cache)}
    start, peak = time.perf_counter(), 0.0
    with subprocess.Popen(
        line, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        parent, waiter = psutil.Process(process.pid), threading.Thread(target=process.wait)
        waiter.start()  # a `wait` with a time limit polls, and would add up to 50 ms
        while waiter.is_alive():
            peak = max(peak, _megabytes(parent))
            waiter.join(0.2)
    assert process.returncode in (0, 1), line  # 1 is a verdict too
    return time.perf_counter() - start, peak


def _megabytes(parent: psutil.Process) -> float:
    try:
        return sum(p.memory_info().rss for p in [parent, *parent.children(recursive=True)]) / 1e6
    except psutil.NoSuchProcess:
        return 0.0


def run(study: Path, samples: int, *flags: str, cache: Path) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as out:
        return command("run", study, "--out", out, "--samples", samples, *flags, cache=cache)
