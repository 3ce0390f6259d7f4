"""The proof's simulations: which there are does not depend on where or when they run."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

import orchestrator
from orchestrator.errors import InputError
from orchestrator.model import Proving
from orchestrator.spice import compile as compiling, compile_deck, passes
from orchestrator.study import load_study

pytestmark = pytest.mark.ngspice

FILTER = """* filter
v1 in 0 pwl(0 0 1n 1)
r1 in out {agauss(1k,50,1)}
c1 out 0 {agauss(1p,0.05p,1)}
.tran 50p 5n
.meas tran rise when v(out)=0.5
"""
DRAWN = """* drawn in the block
v1 in 0 1
r1 in out 1k
r2 out 0 1k
.control
repeat 3
  alter r1 = 1k + 50 * sgauss(0)
  op
  print v(out)
end
.endc
"""


class Heard(orchestrator.Listener):
    def __init__(self):
        self.counts = []

    def proving(self, done, begun):
        self.counts.append((done, begun))


@pytest.fixture
def simulations(monkeypatch):
    """The passes of our own deck, as they are made."""
    made, run_once = [], passes.run_once

    def noted(simulator, job, row, timeout):
        made.append((job, row.tobytes()))
        return run_once(simulator, job, row, timeout)

    monkeypatch.setattr(passes, "run_once", noted)
    return made


@pytest.mark.parametrize("deck", [FILTER, DRAWN])
def test_a_slow_deck_is_proven_side_by_side_by_the_same_passes(deck, simulations, monkeypatch):
    monkeypatch.setattr(compiling, "recall", lambda *_: None)
    study = load_study({"circuit": {"text": deck}})
    quick, in_turn = compile_deck(study), set(simulations)
    simulations.clear()
    monkeypatch.setattr(passes, "SLOW_SECONDS", 0.0)
    monkeypatch.setattr(compiling, "_LONG_SECONDS", 0.0)
    slow = compile_deck(study, proving=Proving(cores=3))
    assert set(simulations) == in_turn and len(simulations) == len(in_turn)
    assert slow.program == quick.program and slow.about.engine == "in-place"
    assert replace(slow.about, seconds=0) == replace(quick.about, seconds=0)


def test_check_tells_how_far_the_proof_is(tmp_path):
    (deck := tmp_path / "filter.cir").write_text(FILTER)
    orchestrator.check({"circuit": deck}, progress=(heard := Heard()))
    done, begun = zip(*heard.counts, strict=True)
    assert list(done) == sorted(done) and done[0] == 0 and begun[-1] > done[-1] > 5


def test_a_listener_of_its_own_kind_needs_no_method_for_the_proof(tmp_path):
    (deck := tmp_path / "filter.cir").write_text(FILTER)
    heard = []
    own = SimpleNamespace(advance=heard.append, notice=print, warning=print)
    orchestrator.run({"circuit": deck}, tmp_path / "run", samples=4, progress=own)
    assert heard[-1].done == 4
    (shows := tmp_path / "drawn.cir").write_text(DRAWN)
    assert orchestrator.init(shows, progress=own).path.exists()


def test_init_of_a_deck_that_measures_simulates_no_more_than_check(tmp_path, simulations):
    for name in ("checked.cir", "begun.cir"):
        (tmp_path / name).write_text(FILTER)
    orchestrator.check({"circuit": tmp_path / "checked.cir"})
    of_check = len(simulations)
    starter = orchestrator.init(tmp_path / "begun.cir")
    assert len(simulations) == 2 * of_check > 0
    orchestrator.check(starter.path)
    assert len(simulations) == 2 * of_check


def test_a_warm_start_into_another_state_is_refused_by_name():
    """Nominally it is driven high. With less drive it has three states, and a start chooses."""
    deck = "* latch\nb1 a 0 v=tanh(3*v(b))\nr1 a b 1\ni1 0 b {agauss(0.6,0.6,1)}\n"
    study = {"circuit": {"text": deck}, "metrics": {"state": "v(b)"}}
    assert orchestrator.check(study).corners["nominal"].engine == "in-place"
    with pytest.raises(InputError, match="`warm_start` changes"):
        orchestrator.check(study | {"solver": {"warm_start": True}})
