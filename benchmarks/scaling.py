"""Start-up, the second core, and how time and memory grow with the job."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import yaml

from benchmarks.decks import DECKS
from orchestrator.display.console import make_console, table
from orchestrator.files.bundled import bundled


def command(*arguments: object, cache: Path) -> tuple[float, float]:
    """The seconds that a spiceyield command takes, and the peak megabytes of all its processes."""
    line = [sys.executable, "-m", "orchestrator", *map(str, arguments)]
    environment = os.environ | {"SPICEYIELD_CACHE": str(cache)}
    start, peak = time.perf_counter(), 0.0
    with subprocess.Popen(
        line, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        parent = psutil.Process(process.pid)
        while True:
            try:
                process.wait(0.1)
                break
            except subprocess.TimeoutExpired:
                peak = max(peak, _megabytes(parent))
    assert process.returncode == 0, line
    return time.perf_counter() - start, peak


def _megabytes(parent: psutil.Process) -> float:
    try:
        return sum(p.memory_info().rss for p in [parent, *parent.children(recursive=True)]) / 1e6
    except psutil.NoSuchProcess:
        return 0.0


def run(study: Path, samples: int, *flags: str, cache: Path) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as out:
        return command("run", study, "--out", out, "--samples", samples, *flags, cache=cache)


def inverters(folder: Path, transistors: int) -> Path:
    """A study of so many transistors, each with a threshold of its own, in chains of ten gates."""
    lines = [
        "inverter chains",
        f".include {bundled('netlists') / 'generic45.lib'}",
        ".subckt inv a y vdd",
        "mn y a 0 0 nch w=200n l=50n",
        "mp y a vdd vdd pch w=400n l=50n",
        ".ends",
        "vdd vdd 0 1",
        *(f"x{n} {f'n{n - 1}' if n % 10 else 0} n{n} vdd inv" for n in range(transistors // 2)),
    ]
    return _study(folder / f"chains{transistors}", lines, "*.m*", {"vth": "20m"})


def resistors(folder: Path, variables: int) -> Path:
    """A study of a thousand resistors, so many of which vary."""
    lines = ["resistors", "vdd vdd 0 1"]
    lines += [f"r{'v' if n < variables else 'f'}{n} vdd 0 1k" for n in range(1000)]
    return _study(folder / f"resistors{variables}", lines, "rv*", {"value": "1%"})


def _study(stem: Path, lines: list[str], match: str, sigma: dict[str, str]) -> Path:
    stem.with_suffix(".cir").write_text("\n".join([*lines, ".op", ".end\n"]))
    study = {
        "circuit": f"{stem.name}.cir",
        "variation": {"devices": [{"match": match, "levels": {"device": {"sigma": sigma}}}]},
        "metrics": {"supply": "-i(vdd)"},
        "specs": {"supply": {"min": 0}},
    }
    stem.with_suffix(".yaml").write_text(yaml.safe_dump(study))
    return stem.with_suffix(".yaml")


def start_up(folder: Path) -> list[list[str]]:
    gf180, sky130 = DECKS / "gf180_pair.yaml", DECKS / "sky130_pair.yaml"
    cache = folder / "start-up"
    measured = {
        "--help": command("--help", cache=cache),
        "gf180_pair, 100 samples and the report": run(gf180, 100, cache=cache),
        "sky130_pair ready to sample (check)": command("check", sky130, cache=cache),
        "the same, cached": command("check", sky130, cache=cache),
    }
    return [[name, f"{seconds:.2f} s"] for name, (seconds, _) in measured.items()]


def second_core(folder: Path, size: float) -> list[list[str]]:
    rows = []
    for study, samples in (
        (DECKS / "gf180_pair.yaml", 200_000),
        (bundled("configs") / "sram_schematic.yaml", 1500),
    ):
        run(study, 100, cache=folder)
        idle, _ = run(study, 100, cache=folder)
        one, two = (run(study, int(samples * size), f"--jobs={n}", cache=folder)[0] for n in (1, 2))
        ratios = f"{(one - idle) / (two - idle):.2f}× in sampling, {one / two:.2f}× in all"
        rows.append([f"two cores against one, {study.stem}", ratios])
    return rows


def growth(folder: Path, size: float) -> list[list[str]]:
    pair, tenth = DECKS / "gf180_pair.yaml", int(50_000 * size)
    jobs = {
        f"samples, from {tenth:,}": [(pair, tenth), (pair, 10 * tenth)],
        "variables, from 100": [(resistors(folder, n), int(5000 * size)) for n in (100, 1000)],
        f"transistors, from {1000 * size:,.0f}": [
            (inverters(folder, int(n * size)), 100) for n in (1000, 10_000)
        ],
    }
    rows = []
    for name, both in jobs.items():
        (t1, m1), (t2, m2) = (run(study, samples, cache=folder) for study, samples in both)
        time_and_memory = f"{t1:.1f} to {t2:.1f} s ({t2 / t1:.1f}×), {m1:.0f} to {m2:.0f} MB"
        rows.append([f"ten times the {name}", time_and_memory])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of each job")
    size = 0.1 if parser.parse_args().quick else 1.0
    if not DECKS.is_dir():
        sys.exit("set BENCH_DECKS to the folder that holds gf180_pair and sky130_pair")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = [*start_up(folder), *second_core(folder, size), *growth(folder, size)]
    make_console().print(table(("", "measured"), rows, left=2))


if __name__ == "__main__":
    main()
