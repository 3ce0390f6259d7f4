"""Simulate the example circuits, and draw the pictures of docs/circuits into build/circuits."""

import argparse
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
from matplotlib.patches import Rectangle

from orchestrator.circuits.models import build_model
from orchestrator.circuits.technology import Technology
from orchestrator.display import style
from orchestrator.files.bundled import bundled
from orchestrator.methods.draws import normals
from orchestrator.study import Study, load_study

OUT = Path("build/circuits")


@contextmanager
def picture(name: str, width: float) -> Iterator:
    with style.figure(width, 2.9) as fig:
        yield fig
        style.save(fig, OUT / f"{name}.png")


def example(name: str):
    return closing(build_model(load_study(bundled("configs") / f"{name}.yaml")))


def point(model, sigmas: dict[str, float]):
    return np.array([sigmas.get(variable.name, 0.0) for variable in model.about.variables])


def metrics(model, points):
    return dict(zip(model.about.metrics, model.simulate(points).values.T, strict=True))


def draw_waveforms(ax, waves, nodes: str) -> None:
    for node in nodes.split():
        ax.plot(waves["time"], waves[node], label=node)
    style.engineering_axis(ax.xaxis, "s", ticks=4)
    ax.legend(loc="center right")


def card() -> None:
    with picture("card", 7.5) as fig:
        for index, (name, sign) in enumerate((("nch", 1), ("pch", -1))):
            ax = style.axes(fig, (1, 2, index), title=name, xlabel="|Vgs|, V", ylabel="|Id|, A/µm")
            for celsius in (-40, 27, 125):
                deck = (
                    f"* transfer\n{Technology().model_lines()}vd d 0 {sign}\nvg g 0 0\n"
                    f"m1 d g 0 0 {name} w=1u l=50n\n.dc vg 0 {sign} {sign / 50}\n.end\n"
                )
                with closing(build_model(Study(circuit=deck, temperature=celsius))) as model:
                    waves = model.waveforms(point(model, {}))
                ax.plot(abs(waves["g"]), abs(waves["vd#branch"]), label=f"{celsius} °C")
            style.log_axis(ax)
            ax.legend(loc="lower right")


def diff_pair() -> None:
    study = load_study(bundled("configs") / "diff_pair.yaml")
    with example("diff_pair") as model, picture("diff_pair", 5) as fig:
        names = [variable.name for variable in model.about.variables]
        found = metrics(model, normals(study.seed, names, 0, study.method.samples))
        ax = style.axes(fig, xlabel="offset, V", ylabel="common_mode, V")
        ax.plot(found["offset"], found["common_mode"], ".", markersize=2)
        x, y = study.specs["offset"], study.specs["common_mode"]
        limits = Rectangle((x.min, y.min), x.max - x.min, y.max - y.min, fill=False, ec=style.RED)
        ax.add_patch(limits)


def sense_amp() -> None:
    with example("sense_amp") as model, picture("sense_amp", 10) as fig:
        offset = point(model, {"minput_a.vth": -(0.5**0.5), "minput_b.vth": 0.5**0.5})
        for index, (title, sigmas) in enumerate((("Nominal", 0), ("Input pair 4σ apart", 4))):
            ax = style.axes(fig, (1, 3, index), title=title, ylabel="V")
            draw_waveforms(ax, model.waveforms(sigmas * offset), "enable sense senseb out")
        sigmas = np.linspace(-1, 7, 81)
        found = metrics(model, sigmas[:, None] * offset)
        ax = style.axes(fig, (1, 3, 2), title="margin, V", xlabel="input pair's mismatch, σ")
        for decision, color in enumerate((style.BLUE, style.RED)):
            these = found["decision"] == decision
            ax.plot(sigmas[these], found["margin"][these], ".", c=color, label=f"out = {decision}")
        ax.legend(loc="upper right")


def sram_read() -> None:
    with example("sram_layout") as model, picture("sram_read", 6.5) as fig:
        waves = model.waveforms(point(model, {}))
        ax = style.axes(fig, title="Layout view, 16 rows", ylabel="V")
        draw_waveforms(ax, waves, "clock wl bl blb enable outb")
        ax.set_xlim(0, 1.25 * waves["time"][-1])


def bit_cell() -> None:
    weak = {"mdown_a.vth": 4, "maccess_a.vth": -4.5, "mdown_b.vth": -6, "mup_b.vth": -2}
    with example("sram_bit_cell") as model, picture("bit_cell", 6.4) as fig:
        for index, sigmas in enumerate(({}, weak)):
            at = point(model, sigmas)
            margin = metrics(model, at[None])["read_snm"][0]
            read = {node: wave[:65] for node, wave in model.waveforms(at).items()}
            title = f"read_snm = {margin * 1e3:.0f} mV"
            ax = style.axes(fig, (1, 2, index), title=title, xlabel="q, V", ylabel="qb, V")
            ax.plot(read["q"], read["gate_a"], read["gate_b"], read["qb"])
            for eye in ("holds_0", "holds_1"):
                step = read[eye].argmax()
                if read[eye][step] > 0 and (read["u"][step] > 0) == (eye == "holds_1"):
                    side = read["holds_1"][step]
                    corner = read["gate_b"][step], read["qb"][step]
                    ax.add_patch(Rectangle(corner, side, side, fill=False, ec=style.MUTED))
            ax.set(xlim=(0, 1.05), ylim=(0, 1.05), aspect=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only the bit cell")
    everything = (card, diff_pair, sense_amp, sram_read, bit_cell)
    for draw in everything[-1:] if parser.parse_args().quick else everything:
        draw()
        print(OUT / f"{draw.__name__}.png")


if __name__ == "__main__":
    main()
