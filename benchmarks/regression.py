"""How often `compare` raises a false alarm, and how many samples pairing saves."""

import argparse
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.special import ndtr, ndtri

from oracles.revisions import revision
from orchestrator import load_study, run
from orchestrator.comparison.contrast import contrast
from orchestrator.display.console import make_console, table
from orchestrator.files.bundled import bundled

POWER = 0.8


@dataclass(frozen=True)
class Scenario:
    """Two revisions that are equally good, or whose margins differ by `loss` sigmas."""

    name: str
    shape: Callable = np.positive
    counts: tuple[int, int] = (500, 500)
    correlation: float | None = 0.95
    """Between the revisions' samples; None for runs that cannot be paired."""
    metrics: int = 3
    corners: int = 3
    limit: float = 2.0
    """The normal quantile at which each limit stands."""
    two_sided: bool = False
    missing: float = 0.0
    lot: int = 1
    loss: float = 0.0
    by_spread: bool = False
    """Whether the loss comes of a wider spread, and not of a shifted mean."""


SCENARIOS = (
    Scenario("one spec", metrics=1, corners=1),
    Scenario("one spec, unpaired", metrics=1, corners=1, correlation=None),
    Scenario("normal"),
    Scenario("normal, two-sided", two_sided=True),
    Scenario("normal, unpaired", correlation=None),
    Scenario("normal, 20 samples", counts=(20, 20)),
    Scenario("10 metrics, 5 corners", metrics=10, corners=5, counts=(200, 200)),
    Scenario("lognormal", np.exp),
    Scenario("lognormal, unpaired", np.exp, correlation=None),
    Scenario("lognormal, 50 against 2,000", np.exp, (50, 2000), None),
    Scenario("lognormal, 2,000 against 50", np.exp, (2000, 50), None),
    Scenario("lognormal, 50 checks", np.exp, (100, 100), metrics=10, corners=5, limit=3.7),
    Scenario("uniform", ndtr),
    Scenario("5% missing", missing=0.05),
    Scenario("20 lots of 25", lot=25),
    Scenario("20 lots of 25, unpaired", lot=25, correlation=None),
    Scenario("normal, 0.1σ lost", limit=5, loss=0.1),
    Scenario("lognormal, 0.1σ lost", np.exp, limit=5, loss=0.1),
    Scenario(
        "lognormal, 0.1σ lost by spread", np.exp, (100, 100), 1, 1, 1, 3, loss=0.1, by_spread=True
    ),
)


def false_alarms(scenario: Scenario, trials: int) -> float:
    rng = np.random.default_rng(1)
    limits = scenario.shape(np.array([-scenario.limit, scenario.limit])).tolist()
    specs = {
        f"m{index}": (limits[0] if scenario.two_sided else None, limits[1])
        for index in range(scenario.metrics)
    }
    population = scenario.shape(ndtri((np.arange(10**6) + 0.5) / 10**6))
    mean, sigma = population.mean(), population.std()
    margin = (limits[1] - mean) / sigma

    def draw(count):
        shape = (scenario.corners, scenario.metrics)
        own = rng.standard_normal((*shape, count))
        if scenario.lot == 1:
            return own
        shared = rng.standard_normal((*shape, count // scenario.lot)).repeat(scenario.lot, axis=-1)
        return (own + shared) / np.sqrt(2)

    def measured(normals, loss, seed):
        values = scenario.shape(normals)
        values += (values - mean) * loss / (margin - loss) if scenario.by_spread else loss * sigma
        values[rng.random(values.shape) < scenario.missing] = np.nan
        corners = {f"c{i}": dict(zip(specs, rows, strict=True)) for i, rows in enumerate(values)}
        return revision(corners, specs, seed=seed, lot=scenario.lot)

    alarms = 0
    for _ in range(trials):
        base, new = map(draw, scenario.counts)
        if (rho := scenario.correlation) is not None:
            new = rho * base + np.sqrt(1 - rho**2) * new
        pair = measured(base, 0, 1), measured(new, scenario.loss, 1 if rho else 2)
        alarms += contrast(*pair, tolerance=0.1).regression
    return alarms / trials


def samples_to_catch(base, new, *, paired: bool, trials: int) -> int:
    """The fewest samples, in steps of 19%, at which 80% of comparisons find the regression.

    `base` and `new` are large pools of offsets, row for row on the same draws.
    """
    rng = np.random.default_rng(2)
    specs = {"offset": (-3 * base.std(), 3 * base.std())}

    def caught(count):
        rows = rng.integers(len(base), size=(2, count))
        before = revision({"nominal": {"offset": base[rows[0]]}}, specs)
        after = {"nominal": {"offset": new[rows[0 if paired else 1]]}}
        return contrast(before, revision(after, specs, seed=2 - paired), tolerance=0.1).regression

    counts = np.round(8 * 2 ** (np.arange(48) / 4)).astype(int)
    low, high = 0, len(counts) - 1
    while low < high:
        middle = (low + high) // 2
        enough = np.mean([caught(counts[middle]) for _ in range(trials)]) >= POWER
        low, high = (low, middle) if enough else (middle + 1, high)
    return int(counts[low])


def simulated_offsets(samples: int):
    """The bundled differential pair in ngspice, and the same with a smaller input pair."""
    study = load_study(bundled("configs") / "diff_pair.yaml")
    deck = study.circuit.read_text().replace(
        "generic45.lib", str(study.circuit.parent / "generic45.lib")
    )
    smaller = study.revised(circuit={"text": deck.replace("w=4u l=200n", "w=3.6u l=180n")})
    with tempfile.TemporaryDirectory() as folder:
        return [
            run(each, Path(folder, str(index)), samples=samples, jobs=1).samples().metrics["offset"]
            for index, each in enumerate((study, smaller))
        ]


def growths(samples: int):
    z, other = np.random.default_rng(3).standard_normal((2, 200_000))
    yield "differential pair in ngspice, smaller input pair", *simulated_offsets(samples)
    yield "every source grows alike", z, 1.1 * z
    yield "one of two equal sources grows", (z + other) / 2**0.5, (1.42**0.5 * z + other) / 2**0.5
    yield "a new, independent source", z, z + 0.21**0.5 * other


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few trials, to see that it runs")
    quick = parser.parse_args().quick
    console, trials = make_console(), 20 if quick else 1000
    rows = [(each.name, f"{false_alarms(each, trials):.1%}") for each in SCENARIOS]
    console.print(table(("scenario", f"alarms in {trials:,} comparisons"), rows))
    rows = []
    for name, base, new in growths(500 if quick else 20_000):
        few, many = (
            samples_to_catch(base, new, paired=paired, trials=trials * 2 // 5)
            for paired in (True, False)
        )
        growth = f"{new.std() / base.std() - 1:+.1%}"
        rows.append((name, growth, f"{few:,}", f"{many:,}", f"{many / few:.0f}×"))
    console.print()
    console.print(table(("revision", "spread", "paired", "independent", "saving"), rows))


if __name__ == "__main__":
    main()
