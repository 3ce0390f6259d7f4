"""Combinational logic in static CMOS: its leakage and delay, from ngspice or from fitted cells.

Building needs PySpice and ngspice. A worker that only restores a gate model imports neither.
"""

from typing import Any

from orchestrator.model import QUIETLY, Model, Proving
from orchestrator.study import Corner, Study


def build_model(
    study: Study, corner: Corner | None = None, *, engine: str = "auto", proving: Proving = QUIETLY
) -> Model:
    """The study's logic in static CMOS, at the fidelity that it asks for."""
    from orchestrator.circuits.iscas.build import build

    return build(study, corner or Corner(), engine, proving)


def restore_model(data: dict[str, Any]) -> Model:
    """The gate model whose `to_json` gave `data`."""
    from orchestrator.circuits.iscas.gates import GateModel

    return GateModel.from_json(data)


def with_default_variation(study: Study) -> Study:
    """The study with the default variation written out, if it gives none and has no PDK's."""
    from orchestrator.circuits.iscas.variation import with_default

    return with_default(study)
