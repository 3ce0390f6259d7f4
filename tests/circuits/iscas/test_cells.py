from itertools import product

import numpy as np
import pytest

from orchestrator.circuits.iscas.cells import CELLS, map_to_cells
from orchestrator.circuits.iscas.reader import parse_bench, read_logic
from orchestrator.circuits.iscas.transitions import longest_effort, slowest_transitions

FUNCTIONS = {
    "and": lambda bits: bits.all(axis=0),
    "nand": lambda bits: ~bits.all(axis=0),
    "or": lambda bits: bits.any(axis=0),
    "nor": lambda bits: ~bits.any(axis=0),
    "xor": lambda bits: bits.sum(axis=0) % 2 == 1,
    "xnor": lambda bits: bits.sum(axis=0) % 2 == 0,
}


def mapped(inputs, outputs, *gates):
    ports = [f"INPUT({net})" for net in inputs] + [f"OUTPUT({net})" for net in outputs]
    return map_to_cells(parse_bench("\n".join([*ports, *gates]), "test"))


@pytest.mark.parametrize("kind", FUNCTIONS)
@pytest.mark.parametrize("width", [1, 2, 3, 4, 5, 9, 17])
def test_every_gate_keeps_its_truth_table(kind, width):
    inputs = [f"a{pin}" for pin in range(width)]
    network = mapped(inputs, "y", f"y = {kind}({', '.join(inputs)})")
    bits = (np.arange(2**width) >> np.arange(width)[:, None] & 1).astype(bool)
    assert np.array_equal(network.evaluate(bits)[network.outputs[0]], FUNCTIONS[kind](bits))
    assert all(len(stage.inputs) == CELLS[stage.cell].pins for stage in network.stages)


@pytest.mark.parametrize("name", ["c432", "c1908", "c2670", "c7552"])
def test_benchmarks_keep_their_function(pdk, name):
    logic = read_logic(pdk(f"iscas85/{name}.bench", f"iscas85/{name}.v"))
    network = map_to_cells(logic)
    vectors = np.random.default_rng(1).random((len(logic.inputs), 300)) < 0.5
    gates, cells = logic.evaluate(vectors), network.evaluate(vectors)
    for output, net in zip(logic.outputs, network.outputs, strict=True):
        assert np.array_equal(gates[output], cells[net])


def test_names_that_spice_would_confuse_stay_apart():
    names = ["a1", "A1", "a[1]", "a_1", "0", "gnd", "vdd", "time", "y1__1", "é"]
    network = mapped(names, ["y1"], f"y1 = AND({', '.join(names)})")
    nets = [*network.inputs, *(stage.output for stage in network.stages)]
    assert len(set(nets)) == len(nets)
    assert all(net.isascii() and net.isidentifier() and net.islower() for net in nets)
    assert not {"gnd", "vdd", "time"} & set(nets)


def test_the_search_finds_the_one_vector_in_a_million_that_lets_a_path_through():
    sides = [f"s{n}" for n in range(20)]
    chain = [f"n{n + 1} = {kind}(n{n}, s{n})" for n, kind in enumerate(["nand", "nor"] * 10)]
    network = mapped(["n0", *sides], ["n20"], *chain)
    slowest = slowest_transitions(network, 1)[0]
    assert slowest.effort == pytest.approx(longest_effort(network))
    assert slowest.vector[2:] == (False, True) * 9 + (False,)


def test_a_false_path_is_not_reported_as_a_transition():
    # The long way needs s high at one gate and low at the next.
    network = mapped(
        "asb", "y", "p = buf(a)", "q = buf(p)", "u = nand(q, s)", "v = nor(u, s)", "y = nor(v, b)"
    )
    transitions = slowest_transitions(network, 3)
    assert [transition.pin for transition in transitions] == [2]
    assert transitions[0].effort < longest_effort(network) / 2
    for bits in product((False, True), repeat=3):
        assert network.evaluate(np.array(bits))[network.outputs[0]] == (not bits[2])
