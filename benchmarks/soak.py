"""A million samples while simulators, and once the run itself, are killed at random.

Every row is held against the closed form of its circuit, a divider.
"""

import argparse
import contextlib
import random
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import psutil

import orchestrator
from oracles.divider import write_divider

LIMIT_MB = 500
KILL_SECONDS = 0.5


@dataclass
class Watch:
    killed: int = 0
    megabytes: list[float] = field(default_factory=list)
    seen: set[psutil.Process] = field(default_factory=set)


def harass(study: Path, samples: int, watch: Watch, *, lifetime: float | None = None) -> None:
    """One `spiceyield run`, killed `lifetime` seconds after it has saved its first rows."""
    out, chance = study.parent / "run", random.Random(1)
    command = [sys.executable, "-m", "orchestrator", "run", study, "--out", out]
    with subprocess.Popen([*command, f"--samples={samples}"], stdout=subprocess.DEVNULL) as process:
        parent, sampling_since, due = psutil.Process(process.pid), None, 0.0
        while process.poll() is None:
            time.sleep(0.1)
            with contextlib.suppress(psutil.NoSuchProcess):
                children = parent.children(recursive=True)
                watch.seen.update(children)
                watch.megabytes.append(sum(p.memory_info().rss for p in [parent, *children]) / 1e6)
                now = time.monotonic()
                if sampling_since is None and any(out.rglob("part-*")):
                    sampling_since, due = now, now + (0 if lifetime else 3)
                if sampling_since and lifetime and now > sampling_since + lifetime:
                    process.kill()
                elif sampling_since and children and now > due:
                    chance.choice(children).kill()
                    watch.killed += 1
                    due = now + chance.expovariate(1 / KILL_SECONDS)


def wrong_rows(run: orchestrator.Run) -> int:
    normals = orchestrator.points_of(run, None, np.arange(run.summary.samples))
    upper, lower = (1000 + 10 * normals).T
    right = np.abs(run.samples().metrics["vout"] - 2 * lower / (upper + lower)) <= 1e-8
    return int((~right).sum())


def running(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="100,000 samples")
    samples = 100_000 if parser.parse_args().quick else 1_000_000
    with tempfile.TemporaryDirectory() as folder:
        study, watch = write_divider(Path(folder)), Watch()
        harass(study, samples, watch, lifetime=samples / 100_000)
        saved = orchestrator.status(study.parent / "run").simulations
        watch.megabytes.clear()
        harass(study, samples, watch)
        run = orchestrator.open_run(study.parent / "run")
        wrong, left = wrong_rows(run), sum(map(running, watch.seen))
        parts = len(list(run.folder.rglob("part-*")))
    quarters = [round(float(np.median(part))) for part in np.array_split(watch.megabytes, 4)]
    figures = {
        "samples": f"{run.summary.samples:,}",
        "simulators killed": watch.killed,
        "rows saved when the run was killed": f"{saved:,}",
        "errors": run.summary.errors,
        "rows that differ from the closed form": wrong,
        "processes left behind": left,
        "part files": parts,
        "resident MB of all processes, by quarter": quarters,
        "peak resident MB, report included": round(max(watch.megabytes)),
    }
    for name, value in figures.items():
        print(f"{name:42}{value}")
    sys.exit(
        bool(wrong or left or run.summary.samples < samples or max(watch.megabytes) > LIMIT_MB)
    )


if __name__ == "__main__":
    main()
