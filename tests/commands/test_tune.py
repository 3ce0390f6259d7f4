"""The trial of the solver's settings. Gains are timings, so only their use is tested."""

import numpy as np
import pytest

from oracles.decks import BSIM
from orchestrator.commands.check import check
from orchestrator.commands.tune import SettingTrial, Tuning, tune
from orchestrator.spice.nominal import NO_KLU

pytestmark = pytest.mark.ngspice


def test_a_warm_start_that_chooses_a_latchs_state_is_unsafe():
    """Nominally it is driven high. With less drive it has three states, and a start chooses."""
    deck = """* latch
    .param offset=agauss(1.5,1.5,1)
    b1 a 0 v=tanh(3*v(b))
    r1 a b 1
    i1 0 b {offset}
    c1 b 0 1p
    """
    found = tune({"circuit": {"text": deck}, "metrics": {"state": "v(b)"}})
    shifts = {trial.settings: trial.shift for trial in found.trials}
    assert shifts["bypass",] < 0.02 < shifts["warm_start",] and "warm_start" not in found.solver


def test_bypass_reaches_ngspice_and_moves_little():
    deck = f"""* inverter
    vd d 0 1
    vg g 0 pwl(0 0 1n 0 1.2n 1)
    m1 y g 0 0 n w=1u l=0.2u delvto={{agauss(0,0.02,1)}}
    r1 d y 20k
    c1 y 0 20f
    .model n nmos {BSIM} vth0=0.4
    .tran 20p 2n
    .meas tran last find i(vd) at=2n
    .meas tran fall when v(y)=0.5
    """
    (trial,) = (t for t in tune({"circuit": {"text": deck}}).trials if t.settings == ("bypass",))
    assert 0 < trial.shift < 0.02


def test_the_fastest_safe_settings_are_advised():
    trials = [
        SettingTrial(("bypass",), 1.3, 0.01, "delay"),
        SettingTrial(("klu",), 1.01, 0.0, "delay"),
        SettingTrial(("warm_start",), 1.5, 0.015, "delay"),
        SettingTrial(("bypass", "warm_start"), 1.9, 0.025, "delay"),
        SettingTrial(("other",), None, np.inf, "refused"),
    ]
    assert Tuning(tuple(trials), 36).solver == {"warm_start": True}
    assert Tuning(tuple(trials[1:2]), 36).solver == {}


def test_klu_is_tried_only_where_ngspice_has_it():
    deck = "* divider\nv1 a 0 1\nr1 a b {agauss(1k,10,1)}\nr2 b 0 1k\n"
    study = {"circuit": {"text": deck}, "metrics": {"out": "v(b)"}}
    found = check(study | {"solver": {"klu": True}})
    has_klu = int(found.corners["nominal"].versions["ngspice"][:2]) >= 42
    assert found.warnings == (() if has_klu else (NO_KLU,))
    (trial,) = (each for each in tune(study).trials if each.settings == ("klu",))
    assert (trial.gain is not None) == has_klu
