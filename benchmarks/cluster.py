"""The same study locally and through a private Slurm on the same cores, and where the time goes.

Needs root and Slurm's daemons. The projection takes the measured overheads to larger clusters.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import orchestrator
from oracles.formula_model import same_rows
from oracles.slurm_cluster import private_cluster
from orchestrator.execution.workers import core_count
from orchestrator.files.bundled import bundled

STUDY = bundled("configs") / "sense_amp.yaml"
CORE_HOURS = (1, 100)


def timed(*words: object) -> float:
    began = time.monotonic()
    command = [sys.executable, "-m", "orchestrator", *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode > 1:
        sys.exit(done.stderr)
    return time.monotonic() - began


def stages(out: Path, began: float) -> tuple[float, float, float]:
    """Seconds to submit, for the array, and for the driver, from the times of their files."""
    [home] = out.glob("cluster/*")
    queued = (home / "round-1" / "queued").stat().st_mtime
    simulated = max(path.stat().st_mtime for path in home.glob("round-*/task-*.json"))
    return queued - began, simulated - queued, (home / "outcome.json").stat().st_mtime - simulated


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="5 seconds of work, not 5 minutes")
    seconds, cores = 5 if parser.parse_args().quick else 300, core_count()
    with tempfile.TemporaryDirectory() as name, private_cluster(nodes=1, cores=cores):
        folder, study = Path(name), Path(name, "study.yaml")
        plain = orchestrator.load_study(STUDY).revised(method="monte-carlo", target=None)
        study.write_text(json.dumps(plain.to_json()))
        found = orchestrator.check(study)
        samples = round(seconds * found.simulations / found.seconds)

        def submit(out: str, count: int) -> tuple[float, tuple[float, float, float]]:
            began = time.time()
            options = ["--out", folder / out, "--samples", count, "--tasks", cores, "--wait"]
            return timed("submit", study, *options), stages(folder / out, began)

        local = timed("run", study, "--out", folder / "local", "--samples", samples)
        queued, (submitting, _, driving) = submit("queued", samples)
        _, (_, starting, _) = submit("empty", cores)
        same = same_rows(*(orchestrator.open_run(folder / out) for out in ("local", "queued")))
    print(f"{samples:,} samples on {cores} cores; the same rows: {same}")
    print(f"local {local:.1f} s, Slurm {queued:.1f} s, ratio {queued / local:.3f}")
    print(f"submit {submitting:.1f} s, start of a task {starting:.1f} s, driver {driving:.1f} s")
    print("\nProjected, on an idle cluster:\ncore-hours  cores   seconds  efficiency")
    for hours in CORE_HOURS:
        for many in (100, 1000):
            ideal = 3600 * hours / many
            total = ideal + submitting + starting + driving
            print(f"{hours:10}{many:7}{total:10,.0f}{ideal / total:12.0%}")


if __name__ == "__main__":
    main()
