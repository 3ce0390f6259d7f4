"""The second core, and how time and memory grow with the job."""

import argparse
import tempfile
from pathlib import Path

import yaml

from benchmarks.commands import run
from benchmarks.decks import write_study
from orchestrator.display.console import make_console, table
from orchestrator.files.bundled import bundled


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


def second_core(folder: Path, size: float) -> list[list[str]]:
    rows = []
    for study, samples in (
        (write_study(folder, "gf180_pair"), 200_000),
        (bundled("configs") / "sram_schematic.yaml", 1500),
    ):
        run(study, 100, cache=folder)
        idle, _ = run(study, 100, cache=folder)
        one, two = (run(study, int(samples * size), f"--jobs={n}", cache=folder)[0] for n in (1, 2))
        ratios = f"{(one - idle) / (two - idle):.2f}× in sampling, {one / two:.2f}× in all"
        rows.append([f"two cores against one, {study.stem}", ratios])
    return rows


def growth(folder: Path, size: float) -> list[list[str]]:
    pair, tenth = write_study(folder, "gf180_pair"), int(50_000 * size)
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
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = [*second_core(folder, size), *growth(folder, size)]
    make_console().print(table(("", "measured"), rows, left=2))


if __name__ == "__main__":
    main()
