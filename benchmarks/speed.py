"""What one more sample costs on one core: here, at the limit, by hand, and in two other tools.

Each figure is the difference between a long and a short run, so that start-up cancels, and the
least of a few such differences. Ours is a whole `run`: drawing, storing and the report included.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from ctypes.util import find_library
from pathlib import Path

import orchestrator
from benchmarks.decks import Case, cases
from orchestrator.display.console import make_console, table
from orchestrator.spice.supervisor import candidates

PEERS = {"spicelib": "spicelib==1.6.4", "sedes": "sedes==0.1.10"}
PEER_ENVIRONMENT = Path(__file__).parents[1] / "build" / "peers"


def per_sample(run: Callable[[int], object], seconds: float, repeats: int) -> float:
    """The marginal cost of a sample, from runs that differ by about `seconds`."""

    def timed(count: int) -> float:
        start = time.perf_counter()
        run(count)
        return time.perf_counter() - start

    few, more = 20, 40
    timed(few)
    short = timed(few)
    while (extra := timed(few + more) - short) < seconds / 8:
        more *= 4
    more = round(more * seconds / extra)
    short = min(short, *(timed(few) for _ in range(repeats)))
    return (min(timed(few + more) for _ in range(repeats)) - short) / more


def ours(case: Case, **solver: bool) -> Callable[[int], object]:
    study = case.study.revised(solver=solver)

    def run(count: int) -> None:
        with tempfile.TemporaryDirectory() as folder:
            summary = orchestrator.run(study, folder, samples=count, jobs=1).summary
        assert summary.engine == "in-place" and not summary.errors

    return run


def in_a_loop(case: Case, *commands: str) -> Callable[[int], object]:
    """A `.control` loop in one ngspice process."""

    def run(count: int) -> None:
        loop = ["set num_threads=1", f"repeat {count}", *commands, "destroy all", "end", "quit"]
        with tempfile.TemporaryDirectory() as folder:
            deck = Path(folder, "loop.cir")
            deck.write_text("\n".join([case.cards, ".control", *loop, ".endc", ".end\n"]))
            command = [*candidates("batch"), "-b", deck]
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
        assert done.stdout.count("No. of Data Rows") == count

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
        deck.write_text(f"{case.cards}\n.{case.analysis}\n.end\n")
        Path(folder, ".spiceinit").write_text("set num_threads=1\n")
        command = [python, Path(__file__).with_name("peers.py"), tool, deck, str(count)]
        environment = os.environ | {"NGSPICE_LIBRARY_PATH": _full_path(library)}
        return float(subprocess.check_output(command, cwd=folder, env=environment).split()[-1])


def _full_path(library: str) -> str:
    found = [*Path("/usr/lib").glob(f"*/{library}"), *Path("/usr").glob(f"lib*/{library}")]
    return library if os.sep in library or not found else str(found[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="shorter runs, and no other tools")
    quick = parser.parse_args().quick
    seconds, repeats = (1.0, 1) if quick else (3.0, 2)
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    columns: dict[str, dict[str, float]] = {}
    for case in cases():
        ways = {
            "spiceyield": ours(case),
            "bare analysis": in_a_loop(case, case.analysis),
            "hand-written loop": in_a_loop(case, "reset", case.analysis, *case.measures, "print x"),
            "spiceyield, warm start": ours(case, warm_start=True),
        }
        if case.analysis.startswith("tran"):
            ways["spiceyield, whole transient"] = ours(case, stop_when_measured=False)
        costs = {name: per_sample(run, seconds, repeats) for name, run in ways.items()}
        count = 4 if "sky130" in case.name else 30
        columns[case.name] = costs | {tool: peer(tool, case, count) for tool in PEERS if not quick}

    def cell(costs: dict[str, float], way: str) -> str:
        if way not in costs:
            return ""
        return f"{costs[way] * 1e3:.3g} ms ({costs[way] / costs['spiceyield']:,.2f}×)"

    ways = dict.fromkeys(way for costs in columns.values() for way in costs)
    rows = [[way, *(cell(costs, way) for costs in columns.values())] for way in ways]
    console = make_console()
    console.width = max(console.width, 130)
    console.print(table(("one more sample", *columns), rows))


if __name__ == "__main__":
    main()
