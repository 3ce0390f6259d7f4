"""What `lump: true` saves on a tall SRAM column, and how far it moves the same dies."""

import argparse
import time
from contextlib import closing

import numpy as np

from benchmarks.decks import read_path
from orchestrator.circuits.models import build_model
from orchestrator.display.console import make_console, table

TURNS = 10


def compared(rows: int, samples: int) -> list[str]:
    with (
        closing(build_model(read_path(rows=rows))) as whole,
        closing(build_model(read_path(rows=rows, lump=True))) as lumped,
    ):
        names = [variable.name for variable in whole.about.variables]
        kept = [names.index(variable.name) for variable in lumped.about.variables]
        points = np.random.default_rng(0).standard_normal((samples, len(names)))
        seconds, values = np.zeros(2), ([], [])
        for some in np.array_split(points, TURNS):
            for at, (model, own) in enumerate(((whole, some), (lumped, some[:, kept]))):
                start = time.perf_counter()
                values[at].append(model.simulate(own).values)
                seconds[at] += time.perf_counter() - start
    before, after = (dict(zip(whole.about.metrics, np.vstack(v).T, strict=True)) for v in values)
    assert np.array_equal(before.pop("correct"), after["correct"])
    shifts = [(after[name] - old) / old.std() for name, old in before.items()]
    errors = [f"{each.mean():+.3f}σ, {np.abs(each).max():.3f}σ" for each in shifts]
    times = [f"{each / samples * 1e3:.3g}" for each in seconds]
    return [str(rows), *times, f"{seconds[0] / seconds[1]:.1f}×", *errors]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="20 dies, not 100")
    samples = 20 if parser.parse_args().quick else 100
    heads = (
        "rows",
        "ms, whole",
        "ms, lumped",
        "gain",
        "shift of delay: mean, largest",
        "swing",
        "margin",
    )
    make_console().print(table(heads, [compared(rows, samples) for rows in (64, 256)]))


if __name__ == "__main__":
    main()
