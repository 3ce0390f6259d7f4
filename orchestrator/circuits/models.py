"""From the `circuit` of a study, whatever its kind, to a model that can be sampled."""

from functools import partial
from typing import Any

from orchestrator.circuits.generators import generate, generator_name, with_default_variation
from orchestrator.circuits.pyspice import netlist_of
from orchestrator.model import QUIETLY, Model, Proving
from orchestrator.spice import SpiceModel, compile_deck
from orchestrator.study import Corner, Netlist, PythonCircuit, Study


def build_model(
    study: Study, corner: Corner | None = None, *, engine: str = "auto", proving: Proving = QUIETLY
) -> Model:
    """The study's circuit at one corner, compiled and checked at its nominal point."""
    if study.python_metrics:
        from orchestrator.circuits.python_metrics import with_python_metrics

        build = partial(build_model, corner=corner, engine=engine, proving=proving)
        return with_python_metrics(study, build)
    generator = generator_name(study)
    if generator == "iscas":
        from orchestrator.circuits import iscas

        return iscas.build_model(study, corner, engine=engine, proving=proving)
    if generator is not None:
        study = with_default_variation(study).revised(circuit=Netlist(text=generate(study)))
    elif isinstance(study.circuit, PythonCircuit):
        study = study.revised(circuit=Netlist(text=netlist_of(study.circuit.source)))
    return compile_deck(study, corner, engine=engine, proving=proving)


def restore_model(data: dict[str, Any]) -> Model:
    """The model whose `to_json` gave `data`."""
    if data.get("kind") == "gates":
        from orchestrator.circuits import iscas

        return iscas.restore_model(data)
    if data.get("kind") == "python":
        from orchestrator.circuits.python_metrics import PythonMetricsModel

        return PythonMetricsModel.from_json(data)
    return SpiceModel.from_json(data)


def restore_deck(data: dict[str, Any]) -> SpiceModel | None:
    """The part of that model that ngspice evaluates; None for a gate-level model."""
    model = restore_model(data["deck"] if data.get("kind") == "python" else data)
    return model if isinstance(model, SpiceModel) else None


def require_portable(model: Model) -> None:
    """Refuse a model that would not simulate in another process."""
    from orchestrator.circuits.python_metrics import PythonMetricsModel

    for function in model.frozen.values() if isinstance(model, PythonMetricsModel) else ():
        function.require_portable()
