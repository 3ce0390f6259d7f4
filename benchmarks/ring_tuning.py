"""Yield after tuning a ring oscillator's second wafer, against the chips characterised on it.

A policy maps what a tester measures at the resting control voltage to the voltage that puts a
chip on target. Each is learnt from a few chips and judged on all the others.
"""

import argparse
from contextlib import closing
from pathlib import Path

import numpy as np

from orchestrator import run
from orchestrator.circuits.models import build_model
from orchestrator.display import style
from orchestrator.display.console import make_console, table
from orchestrator.files.bundled import bundled
from orchestrator.fusion import fuse_model
from orchestrator.sampling.inputs import points_of

INPUTS = ("frequency", "current", "bias", "amplitude")
CHIPS = (1, 2, 3, 4, 5, 6, 8, 10, 15, 20, 30)
POLICIES = {
    "fused": ("fused", style.BLUE),
    "least squares": ("plain", style.ORANGE),
    "first wafer's policy": ("early", style.MUTED),
}
FOLDER = Path("build/ring_tuning")
TARGET, STEP = 3.6e9, 0.05  # `target` and `vstep` in the deck


def wafer(number, chips, jobs):
    study = bundled("configs") / f"ring_wafer{number}.yaml"
    return run(study, FOLDER / f"wafer{number}-{chips}", samples=chips, jobs=jobs)


def tuned_frequency(chips, volts):
    """On the parabola of voltage against frequency that the deck's `best_vctl` is read from.

    It is taken by its tangent at the target, which is exact enough within the spec.
    """
    low, middle, high = chips["f_down"], chips["frequency"], chips["f_up"]
    below, above = STEP / (middle - low), STEP / (high - middle)
    slope = below + (above - below) / (high - low) * (2 * TARGET - low - middle)
    return TARGET + (volts - chips["best_vctl"]) / slope


def interpolation_error(found, count):
    """The most that `tuned_frequency` differs from simulating a chip again, tuned near its best."""
    chips, errors = found.samples().metrics, []
    volts = chips["best_vctl"] + np.resize([0.003, -0.003], len(chips["best_vctl"]))
    for chip in range(count):
        study = found.study.revised(parameters=found.study.parameters | {"vctl": volts[chip]})
        with closing(build_model(study, None)) as model:
            values = model.simulate(points_of(found, None, [chip])).values[0]
            simulated = values[model.about.metrics.index("frequency")]
        errors.append(abs(tuned_frequency(chips, volts)[chip] / simulated - 1))
    return max(errors)


def tuned_yields(first, second, spec, count, rng):
    """The yield of each policy, learnt from `count` random chips of the second wafer."""
    learnt = rng.permutation(len(second["frequency"])) < count
    late, rest = (
        {name: values[rows] for name, values in second.items()} for rows in (learnt, ~learnt)
    )
    found = fuse_model(first, late, metric="best_vctl", inputs=INPUTS).result
    readings = np.column_stack([rest[name] for name in INPUTS])
    tuned = [
        tuned_frequency(rest, getattr(found, fit).model.predict(readings))
        for fit, _ in POLICIES.values()
    ]
    return [np.mean((spec.min <= frequency) & (frequency <= spec.max)) for frequency in tuned]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--quick", action="store_true", help="40 chips a wafer and 5 resamplings")
    arguments = parser.parse_args()
    sizes, runs = ((40, 40), 5) if arguments.quick else ((200, 300), 200)
    wafers = [
        wafer(number, size, arguments.jobs) for number, size in zip((1, 2), sizes, strict=True)
    ]
    first, second = (found.samples().metrics for found in wafers)
    spec, rng = wafers[1].study.specs["frequency"], np.random.default_rng(1)
    yields = 100 * np.array(
        [
            np.mean([tuned_yields(first, second, spec, n, rng) for _ in range(runs)], 0)
            for n in CHIPS
        ]
    )
    untuned = 100 * wafers[1].samples().passed.mean()
    rows = [
        [name, *(f"{y:.1f}" for y in found)] for name, found in zip(POLICIES, yields.T, strict=True)
    ]
    rows.append(["untuned", *[f"{untuned:.1f}"] * len(CHIPS)])
    make_console().print(table(["yield in % at chips", *map(str, CHIPS)], rows))
    checked = 1 if arguments.quick else 10
    error = interpolation_error(wafers[1], checked)
    print(f"Tuned frequencies lie within {error:.2%} of simulating {checked} chip(s) again.")
    with style.figure() as fig:
        xlabel = "chips characterised on the second wafer"
        ax = style.axes(fig, title="Yield after tuning", xlabel=xlabel, ylabel="yield, %")
        for (name, (_, colour)), found in zip(POLICIES.items(), yields.T, strict=True):
            ax.plot(CHIPS, found, "o-", color=colour, label=name)
        ax.axhline(untuned, color=style.MUTED, linestyle=":", label="untuned")
        style.log_axis(ax, "x")
        ax.set_ylim(0, 102)
        ax.legend(loc="center right")
        style.save(fig, FOLDER / "yield.png")


if __name__ == "__main__":
    main()
