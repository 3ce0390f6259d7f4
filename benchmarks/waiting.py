"""How long a user waits: for a short run, for the proof of a slow deck, and for a verdict."""

import argparse
import tempfile
from itertools import count
from pathlib import Path

import orchestrator
from benchmarks.commands import command, run
from benchmarks.decks import NETLISTS, case_of, study_of, write_study
from benchmarks.speed import by_hand, per_sample
from orchestrator.display.console import duration, make_console, table
from orchestrator.execution.workers import core_count
from orchestrator.study import load_study

SLOW_DECK = "gf180_ring"
SIGNED_OFF = ("sky130_pair", "sky130_bisection", "gf180_latch")
ROOM = 1.5
"""The limits stand at this many times the target's sigmas from the mean, well off a tie."""
_caches = count()


def _empty_cache(folder: Path) -> Path:
    return folder / f"cache{next(_caches)}"


def start_up(folder: Path) -> list[list[str]]:
    """Each is the least of three."""
    gf180, sky130 = (write_study(folder, name) for name in ("gf180_pair", "sky130_pair"))
    commands = {
        "--help": lambda: command("--help", cache=folder),
        "run of gf180_pair, 100 samples": lambda: run(gf180, 100, cache=_empty_cache(folder)),
        "the same, its proof cached": lambda: run(gf180, 100, cache=folder),
        "check of sky130_pair": lambda: command("check", sky130, cache=_empty_cache(folder)),
        "the same, cached": lambda: command("check", sky130, cache=folder),
    }
    return [[name, f"{min(it()[0] for _ in range(3)):.2f} s"] for name, it in commands.items()]


def slow_deck(folder: Path) -> list[list[str]]:
    study, begun = write_study(folder, SLOW_DECK), folder / "begun.yaml"
    one_pass = orchestrator.check(study).corners["nominal"].seconds
    deck, cache = NETLISTS / f"{SLOW_DECK}.cir", _empty_cache(folder)
    seconds = {
        "one pass": one_pass,
        "check": command("check", study, cache=_empty_cache(folder))[0],
        "init": command("init", deck, "--out", begun, cache=cache)[0],
        "check after init": command("check", begun, cache=cache)[0],
    }
    return [
        [f"{SLOW_DECK}: {name}", f"{each:.1f} s ({each / one_pass:.1f} passes)"]
        for name, each in seconds.items()
    ]


def verdicts(folder: Path, name: str) -> list[list[str]]:
    """From an empty cache. A loop must see no failure in 3/p samples to show p at 95%."""
    pilot = orchestrator.run(study_of(name), folder / name, samples=1000).summary
    ((metric, limits),) = study_of(name)["specs"].items()
    found, rows = pilot.metrics[metric], []
    loop = per_sample({name: by_hand(case_of(name))}, 1.5, 2)[name] / core_count()
    for sigma in (3, 6):
        reach = {"min": -ROOM * sigma * found.std, "max": ROOM * sigma * found.std}
        specs = {metric: {side: found.mean + reach[side] for side in limits}}
        study = write_study(folder, name, specs=specs, target={"sigma": sigma}, method="high-sigma")
        out = folder / f"{name}-{sigma}"
        seconds, _ = command("run", study, "--out", out, cache=_empty_cache(folder))
        summary = orchestrator.open_run(out).summary
        needed = 3 / load_study(study).target.failure
        ours = [f"{sigma}σ {summary.verdict}", f"{summary.simulations:,}", f"{seconds:.1f} s"]
        rows.append([name, *ours, f"{needed:.2g}", duration(needed * loop)])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="no slow deck, and one verdict's deck")
    quick, console = parser.parse_args().quick, make_console()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = [*start_up(folder), *([] if quick else slow_deck(folder))]
        console.print(table((f"on {core_count()} cores", "measured"), rows, left=2))
        rows = [
            row for deck in SIGNED_OFF[: 1 if quick else None] for row in verdicts(folder, deck)
        ]
    heads = ("deck", "verdict", "simulations", "waited", "a loop's samples", "and time")
    console.print(table(heads, rows, left=2))


if __name__ == "__main__":
    main()
