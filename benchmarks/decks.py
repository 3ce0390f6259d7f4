"""The circuits that the speed benchmarks run, as studies and as plain decks."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from orchestrator.circuits.models import build_model
from orchestrator.files.bundled import bundled
from orchestrator.netlist.control import is_testbench
from orchestrator.netlist.reader import read_deck
from orchestrator.study import Study, load_study

DECKS = Path(os.environ.get("BENCH_DECKS", Path(__file__).parents[2] / "shared" / "decks"))


@dataclass(frozen=True)
class Case:
    name: str
    study: Study
    cards: str
    """The deck for other tools, in which ngspice draws: no analysis, no `.end`, full paths."""
    analysis: str
    measures: tuple[str, ...]
    """Commands that leave the first metric in the vector `x`."""


def cases() -> list[Case]:
    found = []
    for name in ("gf180_pair", "sky130_pair", "gf180_latch"):
        if (DECKS / f"{name}.cir").exists():
            found.append(_from_deck(DECKS / f"{name}.cir"))
        else:
            print(f"{name} is left out: set BENCH_DECKS to the folder that holds it")
    return [*found, _sram()]


def _from_deck(path: Path) -> Case:
    bench = [card.text[1:] for card in read_deck(path).cards if is_testbench(card)]
    lines = path.read_text().replace("../pdk", str(path.parents[1] / "pdk")).splitlines()
    cards = [n for n in lines if not n.startswith((".op", ".tran", ".meas", ".end"))]
    if bench == ["op"]:
        study, measures = load_study(path.with_suffix(".yaml")), ["let x = v(os)"]
    else:
        study = load_study({"circuit": path, "specs": {"delay": {"max": "220p"}}})
        measures = [bench[1].replace(" delay ", " x ")]
    return Case(path.stem, study, "\n".join(cards), bench[0], tuple(measures))


def _sram() -> Case:
    """The study's mismatch is written out as agauss() calls, so that ngspice can draw it too."""
    study = load_study(bundled("configs") / "sram_schematic.yaml")
    model = build_model(study)
    program = model.program
    nominal = program.nominal_row()[0]
    spread = program.formula(np.eye(len(model.about.variables))) - nominal
    sigmas = (spread**2).sum(axis=0) ** 0.5
    calls = [f"{{agauss({n:.12g},{s:.6g},1)}}" for n, s in zip(nominal, sigmas, strict=True)]
    commands = program.stages[-1].commands.format(*nominal).splitlines()
    cards = program.deck.format(*calls).removesuffix(".end")
    metric = program.stages[-1].scalars[0]
    return Case("sram_read_path", study, cards, commands[0], (*commands[1:], f"let x = {metric}"))
