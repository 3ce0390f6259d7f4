"""What one more sample costs on one core: here, at the limit, by hand, and in two other tools.

Each figure is the difference between a long and a short run, so that start-up cancels, and the
least of a few such differences. Ours is a whole `run`: drawing, storing and the report included.
"""

import argparse
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from ctypes.util import find_library
from pathlib import Path

import orchestrator
from benchmarks.decks import NAMES, READ_PATH, Case, case_of, untuned_read_path
from orchestrator.display.console import make_console, table
from orchestrator.spice.supervisor import candidates
from orchestrator.study import Study

PEERS = {"spicelib": "spicelib==1.6.4", "sedes": "sedes==0.1.10"}
PEER_ENVIRONMENT = Path(__file__).parents[1] / "build" / "peers"
FEW = 20

Way = Callable[[int], object]
"""Runs so many samples."""


def per_sample(ways: Mapping[str, Way], seconds: float, rounds: int) -> dict[str, float]:
    """The marginal cost of a sample, from runs that differ by about `seconds`.

    The ways take turns, since a shared machine changes its speed from one minute to the next.
    """
    more = {name: _samples_in(run, seconds) for name, run in ways.items()}
    short, long = dict.fromkeys(ways, math.inf), dict.fromkeys(ways, math.inf)
    for _ in range(rounds):
        for name, run in ways.items():
            short[name] = min(short[name], _timed(run, FEW))
            long[name] = min(long[name], _timed(run, FEW + more[name]))
    return {name: (long[name] - short[name]) / more[name] for name in ways}


def _timed(run: Way, count: int) -> float:
    start = time.perf_counter()
    run(count)
    return time.perf_counter() - start


def _samples_in(run: Way, seconds: float) -> int:
    short, more = min(_timed(run, FEW), _timed(run, FEW)), 40
    while (extra := _timed(run, FEW + more) - short) < seconds / 3:
        more *= 6
    return round(more * seconds / extra)


def ours(study: Study, engine: str = "auto") -> Way:
    def run(count: int) -> None:
        with tempfile.TemporaryDirectory() as folder:
            summary = orchestrator.run(study, folder, samples=count, jobs=1, engine=engine).summary
        assert summary.engine == ("in-place" if engine == "auto" else engine) and not summary.errors

    return run


def bare(case: Case) -> Way:
    return _in_a_loop(case.bare_cards, case.analyses, len(case.analyses))


def by_hand(case: Case) -> Way:
    return _in_a_loop(case.cards, ("reset", *case.by_hand, "print x"), len(case.analyses))


def _in_a_loop(cards: str, commands: Sequence[str], analyses: int) -> Way:
    """A `.control` loop in one ngspice process."""

    def run(count: int) -> None:
        loop = ["set num_threads=1", f"repeat {count}", *commands, "destroy all", "end", "quit"]
        with tempfile.TemporaryDirectory() as folder:
            deck = Path(folder, "loop.cir")
            deck.write_text("\n".join([cards, ".control", *loop, ".endc", ".end\n"]))
            command = [*candidates("batch"), "-b", deck]
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
        assert done.stdout.count("No. of Data Rows") == count * analyses
        assert "print x" not in commands or done.stdout.count("\nx = ") == count

    return run


def peer(tool: str, case: Case, count: int) -> float:
    python = PEER_ENVIRONMENT / "bin" / "python"
    if not (PEER_ENVIRONMENT / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", PEER_ENVIRONMENT], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", *PEERS.values()], check=True)
        (PEER_ENVIRONMENT / "ready").touch()
    library = os.environ.get("SPICEYIELD_LIBNGSPICE") or find_library("ngspice") or ""
    with tempfile.TemporaryDirectory() as folder:
        deck = Path(folder, "deck.cir")
        # Both tools read what the deck's last analysis leaves, so a block is followed by one more.
        block = [".control", *case.by_hand, ".endc"] * (len(case.analyses) > 1)
        deck.write_text("\n".join([case.cards, *block, f".{case.analyses[0]}", ".end\n"]))
        Path(folder, ".spiceinit").write_text("set num_threads=1\n")
        command = [python, Path(__file__).with_name("peers.py"), tool, deck, str(count)]
        environment = os.environ | {"NGSPICE_LIBRARY_PATH": _full_path(library)}
        return float(subprocess.check_output(command, cwd=folder, env=environment).split()[-1])


def _full_path(library: str) -> str:
    found = [*Path("/usr/lib").glob(f"*/{library}"), *Path("/usr").glob(f"lib*/{library}")]
    return library if os.sep in library or not found else str(found[0])


@contextmanager
def one_core() -> Iterator[None]:
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def costs_of(case: Case, *, quick: bool) -> dict[str, float]:
    ways = {"spiceyield": ours(case.study), "bare analysis": bare(case), "loop": by_hand(case)}
    if case.name == READ_PATH:
        ways["untuned, or reloaded"] = ours(untuned_read_path())
    else:
        ways["untuned, or reloaded"] = ours(case.study, "reload")
    costs = per_sample(ways, *((1.0, 1) if quick else (1.5, 3)))
    count = 3 if "sky130" in case.name else 30
    return costs | {tool: peer(tool, case, count) for tool in PEERS if not quick}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="shorter runs, and no other tools")
    parser.add_argument("--only", nargs="+", choices=NAMES, default=NAMES, metavar="DECK")
    arguments = parser.parse_args()
    with one_core():
        found = {name: costs_of(case_of(name), quick=arguments.quick) for name in arguments.only}

    def cell(costs: dict[str, float], way: str) -> str:
        ratio = f" ({costs[way] / costs['spiceyield']:,.2f}×)" * (way != "spiceyield")
        return f"{costs[way] * 1e3:.3g}{ratio}"

    ways = list(next(iter(found.values())))
    rows = [[name, *(cell(costs, way) for way in ways)] for name, costs in found.items()]
    console = make_console()
    console.width = max(console.width, 140)
    console.print(table(("ms for one more sample", *ways), rows))


if __name__ == "__main__":
    main()
