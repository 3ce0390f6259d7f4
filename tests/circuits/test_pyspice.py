import numpy as np
import pytest
from PySpice.Spice.Netlist import Circuit, SubCircuit
from PySpice.Unit import u_kOhm, u_V

from orchestrator.circuits.models import build_model
from orchestrator.circuits.pyspice import netlist_of
from orchestrator.errors import InputError
from orchestrator.study import Study


def divider():
    circuit = Circuit("Divider")
    circuit.V("in", "top", circuit.gnd, 4 @ u_V)
    circuit.R(1, "top", "out", 3 @ u_kOhm)
    circuit.R(2, "out", circuit.gnd, 1 @ u_kOhm)
    return circuit


@pytest.mark.ngspice
@pytest.mark.parametrize("circuit", [divider, divider()], ids=["function", "circuit"])
def test_a_divider_against_theory(circuit):
    study = Study(
        circuit=circuit,
        analysis="op",
        variation={"devices": [{"match": "r2", "levels": {"device": {"sigma": {"value": "10%"}}}}]},
        metrics={"out": "v(out)"},
    )
    model = build_model(study)
    try:
        values = model.simulate(np.array([[0.0], [2.0]])).values
    finally:
        model.close()
    assert values[:, 0] == pytest.approx([1, 4 * 1.2 / 4.2])


def test_a_variable_in_an_include_is_left_for_the_reader():
    circuit = divider()
    circuit.lib("${PDK_ROOT}/models.lib", "tt")
    assert "\n.lib ${PDK_ROOT}/models.lib tt\n" in netlist_of(circuit)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (lambda: None, "returned NoneType"),
        (lambda width: divider(), "needs no arguments"),
        (SubCircuit("half", "a"), "not a SubCircuit"),
    ],
)
def test_what_is_not_a_circuit_is_refused(source, words):
    with pytest.raises(InputError, match=words):
        netlist_of(source)
