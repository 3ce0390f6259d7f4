"""The gate model: against transistors, on all eleven ISCAS-85 circuits, and its time and memory.

Needs PDK_ROOT. Draws build/iscas/iscas.png.
"""

import argparse
import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from orchestrator.circuits.models import build_model
from orchestrator.display import style
from orchestrator.files.bundled import bundled
from orchestrator.methods.draws import normals
from orchestrator.study import Study

CIRCUITS = [f"c{n}" for n in (17, 432, 499, 880, 1355, 1908, 2670, 3540, 5315, 6288, 7552)]
PICTURE = Path("build/iscas/iscas.png")


def study_of(name: str, **options) -> Study:
    """The original circuit if it is there, or else the Verilog that `pdk install` fetches."""
    netlist = [f"${{PDK_ROOT}}/iscas85/{name}.{suffix}" for suffix in ("bench", "v")]
    netlist = str(bundled("netlists") / "c17.bench") if name == "c17" else netlist
    return Study(circuit={"generator": "iscas", "netlist": netlist, **options})


def model_of(name: str, **options):
    return contextlib.closing(build_model(study_of(name, **options)))


def sample(model, count: int) -> dict[str, np.ndarray]:
    names = [variable.name for variable in model.about.variables]
    chunks = [(start, min(start + 256, count)) for start in range(0, count, 256)]
    values = np.vstack([model.simulate(normals(1, names, *chunk)).values for chunk in chunks])
    if np.isnan(values).any():
        sys.exit("a sample could not be simulated")
    return dict(zip(model.about.metrics, values.T, strict=True))


def agreement(quick: bool) -> None:
    print("| Circuit | Samples | Metric | Mean | RMS | Worst |\n|---|--:|---|--:|--:|--:|")
    cases = [("c17", 40 if quick else 1000, True), ("c432", 4 if quick else 200, False)]
    for name, count, delay in cases:
        with (
            model_of(name, delay=delay) as fitted,
            model_of(name, fidelity="transistor", delay=delay) as flat,
        ):
            gates, transistors = sample(fitted, count), sample(flat, count)
            if name == "c17":
                draw(flat, gates, transistors)
        for metric in gates:
            error = gates[metric] / transistors[metric] - 1
            figures = f"{error.mean():+.1%} | {np.hypot.reduce(error) / count**0.5:.1%}"
            print(
                f"| {name} | {count} | {metric} | {figures} | {abs(error).max():.1%} |", flush=True
            )


def draw(flat, gates, transistors) -> None:
    waves = flat.waveforms(np.zeros(len(flat.about.variables)))
    with style.figure(10, 2.9) as fig:
        ax = style.axes(fig, (1, 3, 0), title="A longest path of c17", ylabel="V")
        start = waves["time"][np.flatnonzero(np.diff(waves["n3"]) < -0.01)[0]]
        for net in ("n3", "n11", "n16", "n22"):
            ax.plot(waves["time"] - start, waves[net], label=net)
        ax.set_xlim(-5e-12, 90e-12)
        style.engineering_axis(ax.xaxis, "s", ticks=4)
        ax.legend(loc="center right")

        ax = style.axes(fig, (1, 3, 1), title="Fast dies leak", xlabel="delay", ylabel="leakage, A")
        ax.plot(transistors["delay"], transistors["leakage"], ".", markersize=3)
        style.engineering_axis(ax.xaxis, "s", ticks=4)
        style.log_axis(ax)

        ax = style.axes(fig, (1, 3, 2), title="Gates against transistors", xlabel="difference, %")
        for metric in ("delay", "leakage"):
            error = 100 * (gates[metric] / transistors[metric] - 1)
            ax.hist(error, np.linspace(-10, 10, 81), histtype="step", label=metric)
        ax.legend(loc="upper right")
        style.save(fig, PICTURE)


def circuits(quick: bool) -> None:
    print("| Circuit | Cells | Variables | Leakage | Delay | ρ | Fit, leakage | Fit, delay | µs |")
    print("|---|" + "--:|" * 8)
    for name in CIRCUITS[:3] if quick else CIRCUITS:
        with model_of(name) as model:
            about, found = model.about, sample(model, 1000)
        cells = [
            name,
            f"{len(model.circuit.network.stages):,}",
            f"{len(about.variables):,}",
            f"{about.nominal['leakage'] * 1e6:.3g} µA",
            f"{about.nominal['delay'] * 1e12:,.0f} ps",
            f"{np.corrcoef(np.log(found['leakage']), found['delay'])[0, 1]:.2f}",
            *(f"{error:.1%}" for error in about.fit_error.values()),
            f"{about.seconds * 1e6:.0f}",
        ]
        print(f"| {' | '.join(cells)} |", flush=True)


def speed(quick: bool) -> None:
    """`spiceyield run` from start to report: first with no cells cached, and then again."""
    samples = 500 if quick else 10_000
    print(
        "| c7552 | Samples | Seconds | Core-seconds | Peak MB, all processes |\n|---|" + "--:|" * 4
    )
    with tempfile.TemporaryDirectory() as folder:
        for cache in ("empty cache", "cached cells"):
            command = [sys.executable, "-m", "orchestrator", "run", f"--samples={samples}"]
            command += [bundled("configs") / "iscas_c7552.yaml", "--out", Path(folder, cache)]
            before, environment = os.times(), os.environ | {"SPICEYIELD_CACHE": folder}
            with psutil.Popen(command, env=environment, stdout=subprocess.DEVNULL) as process:
                peak = peak_megabytes(process)
            if process.returncode:
                sys.exit("the run failed")
            spent = np.subtract(os.times(), before)
            print(
                f"| {cache} | {samples:,} | {spent[4]:.1f} | {spent[2:4].sum():.1f} | {peak:.0f} |"
            )


def peak_megabytes(process: psutil.Popen) -> float:
    peak = 0
    while process.poll() is None:
        with contextlib.suppress(psutil.NoSuchProcess):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        time.sleep(0.05)
    return peak / 1e6


def main() -> None:
    parts = {part.__name__: part for part in (agreement, circuits, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, help="one table instead of all three")
    parser.add_argument("--quick", action="store_true", help="few samples and circuits")
    arguments = parser.parse_args()
    for name, part in parts.items():
        if arguments.only in (None, name):
            part(arguments.quick)
            print()


if __name__ == "__main__":
    main()
