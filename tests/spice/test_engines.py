import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from oracles.decks import BSIM, at, compiled, ngspice_prints, normals, plain, warned
from orchestrator.errors import InputError, SimulationError
from orchestrator.spice import SpiceModel
from orchestrator.variation import formula

pytestmark = pytest.mark.ngspice

STAGE = f"""
    .param vdd=1.2 load=10k
    vdd vdd 0 {{vdd}}
    vin in 0 dc {{agauss(0.6,0.01,1)}} ac {{gauss(1,0.1,1)}} pulse(0 {{vdd}} 1n 1n 1n 5n 20n)
    r1 vdd out {{load}}
    c1 out 0 {{unif(50f,0.2)}}
    e1 buffered 0 out 0 {{gauss(2,0.1,1)}}
    .subckt fet d g
    m1 d g 0 0 n w=2u l={{agauss(0.2u,2n,1)}} delvto={{agauss(0,5m,1)}}
    .model n nmos {BSIM} vth0={{agauss(0.4,0.01,1)}}
    .ends
    x1 out in fet
    .meas tran fall trig v(in) val={{vdd/2}} rise=1 targ v(out) val='vdd/2' fall=1
    .meas dc trip when v(out)=0.6
    .meas ac corner when vdb(out)=0
"""
STUDY = {
    "analysis": [
        "op",
        "dc vin 0 1.2 0.05",
        "ac dec 5 1k 100g",
        "noise v(out) vin dec 2 1k 1g",
        "tran 0.1n 5n",
    ],
    "metrics": {
        "bias": "v(buffered)",
        "gm": "@m.x1.m1[gm]",
        "gain": "db(ac1.v(out))[0]",
        "noise": "onoise_total",
        "merit": "gain / fall / load",
    },
    "variation": {
        "parameters": {"vdd": {"sigma": "2%"}, "load": {"sigma": "5%"}},
        "temperature": {"sigma": 10},
    },
}
INVERTER = f"""
    vdd vdd 0 1
    vin in 0 pwl(0 0 0.1n 0 0.2n 1)
    mn out in 0 0 n w=1u l=0.1u delvto={{agauss(0,0.05,1)}}
    mp out in vdd vdd p w=2u l=0.1u
    c1 out 0 20f
    .model n nmos {BSIM} vth0=0.4
    .model p pmos {BSIM} vth0=-0.4
    .tran 5p 2n
"""


@pytest.fixture(scope="module")
def stage():
    return compiled(STAGE, **STUDY)


@pytest.mark.parametrize("engine", ["reload", "batch"])
def test_engines_agree_sample_by_sample_in_every_analysis(stage, engine):
    other = compiled(STAGE, engine=engine, **STUDY)
    points = normals(stage, 6, scale=2)
    ours = stage.simulate(points).values
    assert (stage.about.engine, other.about.engine) == ("in-place", engine)
    assert other.about.identity == stage.about.identity
    assert np.isfinite(ours).all() and (ours.std(axis=0) > 0).all()
    np.testing.assert_allclose(ours, other.simulate(points).values, rtol=2e-6)


def test_rows_do_not_depend_on_order_chunks_or_threads(stage):
    points = normals(stage, 12, scale=2)
    with ThreadPoolExecutor(3) as threads:
        pieces = list(threads.map(lambda p: stage.simulate(p[None]).values[0], points[::-1]))
    np.testing.assert_array_equal(stage.simulate(points).values, pieces[::-1])


def test_a_model_survives_json_and_pickling(stage):
    points = normals(stage, 2)
    stored = SpiceModel.from_json(json.loads(json.dumps(stage.to_json(), allow_nan=False)))
    for copy in (stored, pickle.loads(pickle.dumps(stage))):
        assert copy.about == stage.about
        np.testing.assert_array_equal(copy.simulate(points).values, stage.simulate(points).values)


def test_a_samples_deck_prints_its_metrics_in_plain_ngspice(stage):
    point = normals(stage, 1)
    printed = ngspice_prints(stage.sample_deck(point[0], ["a header\n.end"]))
    found = [printed[name][-1] for name in stage.about.metrics]
    np.testing.assert_allclose(found, stage.simulate(point).values[0], rtol=2e-6)


def test_waveforms_come_scale_first(stage):
    waves = stage.waveforms(normals(stage, 1)[0]).analyses
    assert [next(iter(waves[n])) for n in ("ac1", "tran1")] == ["frequency", "time"]
    assert np.iscomplexobj(waves["ac1"]["out"]) and waves["tran1"]["time"][-1] == pytest.approx(
        5e-9
    )


def test_what_alter_cannot_reach_is_reloaded_and_said():
    cards = "i1 0 a 1m\nd1 a 0 dm\n.model dm d is={gauss(1e-14,0.1,1)*(1+temper/100)}"
    model = compiled(cards, metrics={"a": "v(a)"})
    expected = plain(cards.replace("gauss(1e-14,0.1,1)", "1.2e-14"), "v(a)")
    assert model.about.engine == "reload"
    assert warned(model, "loaded afresh", ":4: is of d1") == 1
    assert [at(model, {"dm.is": 2})["a"]] == pytest.approx(expected, rel=1e-9)


def test_the_proof_catches_an_alter_that_ngspice_takes_and_gets_wrong():
    # A level-1 card turns u0 into kp once, when it is first set up.
    cards = "v1 d 0 1\nm1 d d 0 0 n w=1u l=1u\nr1 d 0 {gauss(1k,0.1,1)}\n"
    cards += ".model n nmos level=1 tox=10n nsub={gauss(1e16,0.1,1)}\n"
    cards += "g1 d 0 poly(1) d 0 0 {gauss(1m,0.1,1)}"
    model, oracle = (compiled(cards, engine=e, metrics={"i": "i(v1)"}) for e in ("auto", "batch"))
    points = normals(model, 3)
    assert model.about.engine == "reload" and warned(model, "loaded afresh") == 1
    np.testing.assert_allclose(model.simulate(points).values, oracle.simulate(points).values)


def test_the_proof_catches_a_misread_expression_and_names_its_line(monkeypatch):
    monkeypatch.setitem(formula.OPERATIONS, "sqrt", np.square)
    with pytest.raises(InputError, match=r":3: ngspice reads resistance of r1 as 1026"):
        compiled("i1 0 a 1m\nr1 a 0 {1k+agauss(0,10,1)*sqrt(4)}", metrics={"a": "v(a)"})


def test_a_transient_ends_early_only_where_no_value_can_change():
    settled = ".meas tran t when v(out)=0.5\n.meas tran dip min v(out) to=0.3n\n"
    settled += ".meas tran both param='t*dip'"
    early = compiled(INVERTER + settled)
    whole = compiled(INVERTER + settled, solver={"stop_when_measured": False})
    points = normals(early, 20, scale=3)
    assert early.program.early_stop and not whole.program.early_stop
    assert early.about.identity == whole.about.identity
    np.testing.assert_array_equal(early.simulate(points).values, whole.simulate(points).values)
    for late in (".meas tran m min v(out)", ".meas tran m when v(out)=0.5 cross=last"):
        assert not compiled(f"{INVERTER}{settled}\n{late}").program.early_stop
    assert not compiled(INVERTER + settled, metrics={"m": "vecmin(v(out))"}).program.early_stop


def test_a_warm_start_gives_the_same_answer_under_another_identity(stage):
    warm = compiled(STAGE, solver={"warm_start": True}, **STUDY)
    points = normals(stage, 3)
    assert warm.about.identity != stage.about.identity
    np.testing.assert_allclose(warm.simulate(points).values, stage.simulate(points).values, 2e-3)


def test_identity_follows_what_decides_the_rows_and_nothing_else(tmp_path):
    def identity(deck, library):
        (tmp_path / "deck.cir").write_text(f"{deck}\n.include lib.inc\ni1 0 a 1m\nr1 a 0 {{r}}\n")
        (tmp_path / "lib.inc").write_text(library)
        return compiled(tmp_path / "deck.cir", metrics={"a": "v(a)"}).about.identity

    first = identity("title", ".param r=gauss(1k,0.1,1)")
    assert first == identity("another\n* comment", ".PARAM r=gauss(1k,0.1,1)\n.param unused=1")
    assert first != identity("title", ".param r=gauss(1k,0.2,1)")


def test_a_spiceinit_beside_the_deck_is_honoured_and_recorded(tmp_path):
    (tmp_path / "deck.cir").write_text("t\nv1 a 0 {(agauss(-2,0.1,1))^3}\n")
    (tmp_path / ".spiceinit").write_text("set ngbehavior=hsa\n")
    for engine in ("auto", "batch"):
        model = compiled(tmp_path / "deck.cir", engine=engine, metrics={"a": "v(a)"})
        assert model.about.nominal == {"a": -8}
        assert model.about.versions["spiceinit"] == "set ngbehavior=hsa"


def test_without_the_library_the_program_is_used_and_without_either_it_says_so(monkeypatch):
    monkeypatch.setenv("SPICEYIELD_LIBNGSPICE", "libabsent.so")
    model = compiled("v1 a 0 1", metrics={"a": "v(a)"})
    assert model.about.engine == "batch" and warned(model, "libabsent.so") == 1
    monkeypatch.setenv("SPICEYIELD_NGSPICE", "absent")
    with pytest.raises(SimulationError, match="SPICEYIELD_NGSPICE"):
        compiled("v1 a 0 1")
