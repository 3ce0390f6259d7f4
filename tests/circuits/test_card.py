import numpy as np
import pytest

from orchestrator.circuits.technology import Technology
from tests.circuits.bench import edited, run_ngspice, swept

pytestmark = pytest.mark.ngspice
CARD = Technology().model_lines()
SIGN = {"n": 1, "p": -1}
both = pytest.mark.parametrize("kind", SIGN)


def transfer(folder, kind, *, card=CARD, model=None, size="w=1u l=50n", drain=1.0, celsius=27):
    """The gate voltage, and the drain and gate currents, signed so that on is positive."""
    sign = SIGN[kind]
    circuit = (
        f"* transfer\n{card}\n.temp {celsius}\nvd d 0 {sign * drain}\nvg g 0 0\n"
        f".option abstol=1e-15 reltol=1e-6\nm1 d g 0 0 {model or kind + 'ch'} {size}"
    )
    gate, *currents = swept(folder, circuit, f"dc vg 0 {sign} {sign / 100}", "i(vd) i(vg)")
    return sign * gate, *(-sign * current for current in currents)


def threshold(gate, current):
    return np.interp(np.log(2e-6), np.log(current), gate)


@both
@pytest.mark.parametrize("drain", [0.05, 1.0])
def test_against_freepdk45(tmp_path, pdk, kind, drain):
    card = (pdk(f"freepdk45/{kind.upper()}MOS_VTG.inc")).read_text()
    gate, theirs, _ = transfer(tmp_path, kind, card=card, model=f"{kind}mos_vtg", drain=drain)
    _, ours, _ = transfer(tmp_path, kind, drain=drain)
    assert ours[-1] == pytest.approx(theirs[-1], rel=0.04)
    assert threshold(gate, ours) == pytest.approx(threshold(gate, theirs), abs=0.01)
    if drain == 1:
        assert ours[0] == pytest.approx(theirs[0], rel=0.05)


@both
@pytest.mark.parametrize(
    ("size", "celsius"), [("w=1u l=50n", 27), ("w=90n l=36n", 125), ("w=4u l=1u", -40)]
)
def test_the_current_rises_smoothly_with_the_gate(tmp_path, kind, size, celsius):
    _, drain, gate = transfer(tmp_path, kind, size=size, celsius=celsius)
    slope = np.diff(np.log(drain + gate))  # without what tunnels from drain to gate
    assert slope.min() > 0
    assert np.abs(np.diff(slope)).max() < 0.05


@both
def test_a_transistor_adds_no_inner_node(tmp_path, kind):
    deck = f"* nodes\n{CARD}\nv1 d 0 0.5\nm1 d d 0 0 {kind}ch w=1u l=50n\n"
    log = run_ngspice(tmp_path, deck + ".control\nop\ndisplay\n.endc\n.end\n")
    assert "v1#branch" in log
    assert "m1#" not in log


@both
def test_each_varied_parameter_acts_as_physics_says(tmp_path, kind):
    gate, base, _ = transfer(tmp_path, kind)

    def current(size="w=1u l=50n", **changes):
        return transfer(tmp_path, kind, size=size, **changes)[1]

    harder = current(f"w=1u l=50n delvto={SIGN[kind] * 0.03}")
    assert threshold(gate, harder) - threshold(gate, base) == pytest.approx(0.03, abs=0.002)
    assert 1.01 < current("w=1u l=50n mulu0=1.1")[-1] / base[-1] < 1.1
    assert current("w=2u l=50n")[-1] / base[-1] == pytest.approx(2, rel=0.02)
    assert 2 < current("w=1u l=45n")[0] / base[0] < 6
    hot = current(celsius=125)
    assert hot[0] > 4 * base[0]
    assert hot[-1] < 0.9 * base[-1]


@both
def test_the_gate_leaks_and_more_so_through_a_thinner_oxide(tmp_path, kind):
    thin = edited(edited(CARD, "toxe=1.2n", "toxe=1.08n"), "toxe=1.25n", "toxe=1.125n")
    leak = transfer(tmp_path, kind, drain=0)[2][-1]
    assert 1e-9 < leak < 1e-8
    assert 2 < transfer(tmp_path, kind, card=thin, drain=0)[2][-1] / leak < 10
