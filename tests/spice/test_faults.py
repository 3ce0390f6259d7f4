"""Samples that do not converge, hang or take ngspice down cost that sample only."""

import os
import signal
import threading
from pathlib import Path

import numpy as np
import psutil
import pytest

from oracles.decks import BSIM, compiled, normals, warned
from orchestrator.errors import SimulationError
from orchestrator.model import Status

pytestmark = pytest.mark.ngspice

RELAY = """
    v1 in 0 pwl(0 0 1u {agauss(0.3,0.1,1)})
    b1 x 0 v=(v(in)-v(x) > 0.5) ? 1 : 0
    r1 x 0 1k
    .tran 10n 1u
    .meas tran top max v(in)
"""
ENDLESS = """
    v1 a 0 sin(0 1 1g)
    r1 a b 1k
    c1 b 0 1p
    .param stop={agauss(0,1,1) > 5 ? 1 : 1n}
    .tran 10p {stop}
    .meas tran top max v(a)
"""


def points(*normals):
    return np.array(normals, dtype=float)[:, None]


def simulators():
    found = psutil.Process().children(recursive=True)
    return {p for p in found if p.status() != "zombie" and "spice.child" in " ".join(p.cmdline())}


@pytest.mark.parametrize("engine", ["auto", "reload", "batch"])
def test_a_sweep_that_dies_part_way_gives_no_value(engine):
    rows = compiled(RELAY, engine=engine).simulate(points(1, 4, -1))
    assert list(rows.status) == [Status.OK, Status.ERROR, Status.OK]
    np.testing.assert_allclose(rows.values[:, 0], [0.4, np.nan, 0.2], rtol=1e-6)
    assert "Timestep too small" in rows.notes[1]


def test_a_failed_model_check_does_not_return_the_previous_sample():
    cards = f"v1 d 0 1\nm1 d d 0 0 n w=1u l=1u\n.model n nmos {BSIM} vsat={{agauss(8e4,1e4,1)}}"
    model = compiled(cards, metrics={"i": "i(v1)"})
    rows = model.simulate(points(1, -9, 1))
    assert list(rows.status) == [Status.OK, Status.ERROR, Status.OK]
    assert rows.values[0] == rows.values[2] and np.isnan(rows.values[1])


@pytest.mark.parametrize("engine", ["auto", "batch"])
def test_a_run_that_never_ends_is_timed_out_and_replaced(engine):
    before = simulators()
    model = compiled(ENDLESS, engine=engine)
    model.timeout = 1.0
    rows = model.simulate(points(0, 6, 0))
    assert list(rows.status) == [Status.OK, Status.TIMEOUT, Status.OK]
    assert rows.notes == {1: "timed out after 1 s"}
    model.close()
    assert simulators() <= before


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSEGV])
def test_a_simulator_that_dies_once_costs_nothing(how):
    before = simulators()
    model = compiled(RELAY)
    draws = normals(model, 300, scale=0.3)
    expected = model.simulate(draws)
    (child,) = simulators() - before
    threading.Timer(0.02, os.kill, (child.pid, how)).start()
    rows = model.simulate(draws)
    np.testing.assert_array_equal(rows.values, expected.values)
    assert not rows.notes


def test_closing_stops_a_simulation_under_way_and_leaves_nothing_behind():
    before = simulators()
    model = compiled(ENDLESS)
    model.simulate(points(0))
    (child,) = simulators() - before
    scratch = Path(child.cwd())
    threading.Timer(0.2, model.close).start()
    with pytest.raises(SimulationError):
        model.simulate(points(6))
    assert simulators() <= before and not scratch.exists()
    assert list(model.simulate(points(0)).status) == [Status.OK]


def test_a_failed_gmin_search_leaves_nothing_for_the_next_sample():
    model = compiled("v1 a 0 {gauss(1,0.1,1)}\nc1 a m 1n\nc2 m 0 1n", metrics={"m": "v(m)"})
    rows = model.simulate(points(0, 2, 0))
    np.testing.assert_allclose(rows.values[:, 0], [0.5, 0.6, 0.5], rtol=1e-6)
    assert warned(model, "not defined at m", "floating") == 1
    assert "start-up transient" in rows.notes[1]


def test_a_circuit_with_no_solution_cannot_be_simulated():
    with pytest.raises(SimulationError, match="singular matrix"):
        compiled("v1 a 0 1\nv2 a 0 2")


@pytest.mark.parametrize("engine", ["auto", "batch"])
def test_a_simulator_that_outgrows_its_memory_says_so(monkeypatch, engine):
    monkeypatch.setenv("SPICEYIELD_MEMORY", "0.1")
    sources = "".join(f"i{n} n{n} 0 0 ac 1\nr{n} n{n} 0 1\n" for n in range(500))
    with pytest.raises(SimulationError, match=r"out of memory at its cap of 0\.1 GB"):
        compiled(f"{sources}.ac lin 50meg 1 2", engine=engine, timeout=60)


@pytest.mark.parametrize("engine", ["auto", "batch"])
def test_a_sweep_that_only_smaller_steps_keep_on_its_solution_is_an_error(engine):
    # The roots are v(in)² and 10·v(gap) below it, and Newton's method takes the nearer one.
    cards = """
        v1 in 0 0
        vgap gap 0 {agauss(0.3,0.05,1)}
        b1 x 0 i=(v(x)-v(in)^2)*(v(x)-v(in)^2+10*v(gap))
        d1 x in dm
        .model dm d is=1e-20
        .dc v1 0 1.2 1.2
    """
    rows = compiled(cards, engine=engine, metrics={"x": "v(x)[1]"}).simulate(points(0, -2))
    assert list(rows.status) == [Status.OK, Status.ERROR]
    np.testing.assert_allclose(rows.values[:, 0], [1.44, np.nan], rtol=1e-3)
    assert "jumps to a false operating point (-560 mV)" in rows.notes[1]
