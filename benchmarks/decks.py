"""The circuits that the speed benchmarks run, as studies and as plain decks."""

from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from orchestrator.circuits.models import build_model
from orchestrator.files.bundled import bundled
from orchestrator.netlist.reader import read_deck
from orchestrator.study import Study, load_study

NETLISTS = Path(__file__).with_name("netlists")
READ_PATH = "sram_schematic"

_OFFSET = {"metrics": {"x": "v(os)"}, "specs": {"x": {"min": "-8m", "max": "8m"}}}
_STUDIES: dict[str, dict[str, Any]] = {
    "gf180_pair": _OFFSET,
    "sky130_pair": _OFFSET,
    "sky130_poly_pair": _OFFSET,
    "gf180_latch": {"specs": {"delay": {"max": "220p"}}},
    "sky130_alter": {"specs": {"x": {"min": 0}}},
    "sky130_sweep": {"specs": {"x": {"max": "8m"}}},
    "sky130_bisection": {"specs": _OFFSET["specs"]},
}
_OPERATING_POINTS = {"sky130_alter": 2, "sky130_sweep": 5, "sky130_bisection": 12}
NAMES = (*_STUDIES, READ_PATH)


@dataclass(frozen=True)
class Case:
    name: str
    study: Study
    cards: str
    """The deck for other tools, in which ngspice draws: no analysis, no `.end`, full paths."""
    by_hand: tuple[str, ...]
    """The commands of one sample, which leave a metric in the vector `x`."""
    bare_cards: str
    analyses: tuple[str, ...]
    """One sample's analyses and nothing else, to be run on `bare_cards`."""


def study_of(name: str) -> dict[str, Any]:
    return {"circuit": str(NETLISTS / f"{name}.cir"), **_STUDIES.get(name, {})}


def write_study(folder: Path, name: str, **changes: object) -> Path:
    (path := folder / f"{name}.yaml").write_text(yaml.safe_dump(study_of(name) | changes))
    return path


def read_path(**options: object) -> Study:
    """The bundled study, with other options of its generator."""
    data = yaml.safe_load((bundled("configs") / f"{READ_PATH}.yaml").read_text())
    return load_study(data | {"circuit": data["circuit"] | options})


def untuned_read_path() -> Study:
    return read_path(until="cycle").revised(solver={})


def case_of(name: str) -> Case:
    if name == READ_PATH:
        return _read_path_case()
    text = (path := NETLISTS / f"{name}.cir").read_text()
    for written, found in read_deck(path).files.items():
        text = text.replace(written, found)
    circuit, _, block = text.partition("\n.control\n")
    bench = [n for n in circuit.splitlines() if n.startswith((".op", ".tran", ".meas", ".end"))]
    cards = "\n".join(line for line in circuit.splitlines() if line not in bench)
    if block:
        by_hand = block.partition("\nprint x")[0].splitlines()
        analyses = ["op"] * _OPERATING_POINTS[name]
    else:
        measure = "let x = v(os)" if bench[0] == ".op" else bench[1][1:].replace(" delay ", " x ")
        by_hand, analyses = [bench[0][1:], measure], [bench[0][1:]]
    return Case(name, load_study(study_of(name)), cards, tuple(by_hand), cards, tuple(analyses))


def _read_path_case() -> Case:
    """By hand it is the untuned circuit, with its mismatch written out as agauss() calls.

    The bare analysis has the bundled study's settings, and stops as it does, once all is measured.
    """
    with closing(build_model(untuned_read_path())) as model:
        program = model.program
    nominal = program.nominal_row()[0]
    spread = program.formula(np.eye(len(model.about.variables))) - nominal
    sigmas = (spread**2).sum(axis=0) ** 0.5
    calls = [f"{{agauss({n:.12g},{s:.6g},1)}}" for n, s in zip(nominal, sigmas, strict=True)]
    commands = program.stages[-1].commands.format(*nominal).splitlines()
    by_hand = (*commands, f"let x = {program.stages[-1].scalars[0]}")
    cards = program.deck.format(*calls).removesuffix(".end")
    with closing(build_model(study := read_path())) as tuned:
        bare = tuned.program.in_place().deck.removesuffix(".end")
    return Case(READ_PATH, study, cards, by_hand, bare, (commands[0],))
