"""Analyses, measurements, control blocks and a study's metrics."""

import numpy as np
import pytest

from oracles.decks import at, compiled, ngspice_prints, warned
from orchestrator.errors import InputError
from orchestrator.model import Status

pytestmark = pytest.mark.ngspice

RAMP = ".param top=1\nv1 a 0 dc 1 ac 1 pwl(0 0 1u {top})\nr1 a b 1k\nr2 b 0 1k\nc1 b 0 1p\n"
VARIED = {"variation": {"parameters": {"top": {"sigma": 0.1}}}}


def test_measure_cards_against_ngspice():
    cards = f"""{RAMP}
        .tran 10n 1u
        .measure TRAN Rise trig v(a) val={{top/4}} rise=1 targ v(b) val=0.4 rise=1
        .meas tran a max v(a) from=0.1u to='top*0.5u'
        .meas tran e find v(b) when v(a)=0.5
        .meas tran power avg par('v(a)*i(v1)')
        .meas tran area integ v(b) from=0.2u to=0.8u
        .meas tran mixed param='max(a, e)**2 / sqrt(top) + (a > e ? 1 : -1)'
    """
    theirs = {name: v[0] for name, v in ngspice_prints(f"t\n{cards}\n.end").items()}
    model = compiled(cards)
    assert len(model.about.nominal) == 6 and not model.about.warnings
    assert model.about.nominal == pytest.approx({n: theirs[n] for n in model.about.nominal}, 1e-5)


@pytest.mark.parametrize("engine", ["auto", "batch"])
def test_a_failed_measure_is_missing_and_never_an_earlier_or_invented_value(engine):
    cards = f"""{RAMP}
        .tran 10n 1u
        .meas tran e when v(a)=0.95
        .meas tran b param='e*2'
        .meas tran late max v(a) from=2u to=3u
        .meas tran fine find v(a) at=0.5u
    """
    model = compiled(cards, engine=engine, metrics={"scaled": "e*1e6"}, **VARIED)
    rows = model.simulate(np.array([[0.0], [-2.0]]))
    assert model.about.metrics == ("scaled", "e", "late", "fine", "b")
    expected = [[0.95, 0.95e-6, np.nan, 0.5, 1.9e-6], [np.nan, np.nan, np.nan, 0.4, np.nan]]
    np.testing.assert_allclose(rows.values, expected, rtol=1e-6)
    assert list(rows.status) == [Status.MISSING] * 2
    assert warned(model, "late cannot be measured") == 1


def test_a_control_block_is_a_testbench_that_touches_nothing(tmp_path):
    model = compiled(f"""
        .control
        set filetype=ascii
        let gain = 2
        shell touch {tmp_path}/shell
        op
        let bias = v(b) * gain
        print v(b) > {tmp_path}/print
        tran 10n 1u
        let wave = v(a) - v(b)
        let high = vecmax(wave) > 0.1
        meas tran c when wave=0.45
        let twice = 2 * c
        write {tmp_path}/raw
        wrdata {tmp_path}/data v(a)
        plot v(a)
        quit
        let unreached = 1
        .endc
        *# shell touch {tmp_path}/comment
        {RAMP}""", metrics={"peak": "vecmax(wave)"}, **VARIED)  # fmt: skip
    assert model.about.engine == "in-place"
    expected = {"peak": 0.5, "bias": 1, "high": 1, "c": 0.9e-6, "twice": 1.8e-6}
    assert model.about.nominal == pytest.approx(expected, rel=1e-3)
    assert np.isnan([at(model, {"top": -3})[name] for name in ("c", "twice")]).all()
    assert not list(tmp_path.iterdir())


def test_shell_is_named_and_cannot_be_smuggled_in(tmp_path):
    assert warned(compiled(f"{RAMP}.control\nshell true\nop\n.endc"), "'shell' is not run") == 1
    for text in (f"v(a); shell touch {tmp_path}/x", f"`touch {tmp_path}/x`"):
        with pytest.raises(InputError, match="not a plain ngspice"):
            compiled(RAMP, metrics={"m": text})
    with pytest.raises(InputError, match="not a plain ngspice"):
        compiled(RAMP, analysis=[f"op ; shell touch {tmp_path}/x"])
    assert not list(tmp_path.iterdir())


def test_changes_between_analyses_do_not_leak_into_the_next_sample():
    control = ".control\nrun\nlet before = v(b)\nalter r2 3k\nrun\nlet after = v(b)\n.endc\n.op"
    model = compiled(RAMP + control, metrics={"step": "after - before"}, **VARIED)
    assert model.about.engine == "in-place"
    np.testing.assert_allclose(model.simulate(np.zeros((2, 1))).values, [[0.25, 0.5, 0.75]] * 2)


def test_each_metric_goes_to_the_analysis_that_makes_it_a_number():
    metrics = {"Bias": "v(b)", "peak": "vecmax(v(a))", "ratio": "peak / bias * {top}"}
    for analysis in (["op", "tran 10n 1u"], ["tran 10n 1u", "op"]):
        model = compiled(RAMP, analysis=analysis, metrics=metrics, **VARIED)
        assert at(model, {"top": 5}) == pytest.approx({"Bias": 0.5, "peak": 1.5, "ratio": 4.5})


def test_names_with_an_underscore_are_only_steps_towards_a_metric():
    cards = f"{RAMP}.tran 10n 1u\n.meas tran _t when v(a)=0.5\n.meas tran t param='_t*1e6'"
    assert compiled(cards).about.nominal == pytest.approx({"t": 0.5})


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (
            {"metrics": {"m": "v(bb)"}},
            "'m' does not exist: the circuit has no 'bb'; did you mean 'b'",
        ),
        ({"metrics": {"m": "i(v9)"}}, "'m' does not exist"),
        ({"metrics": {"m": "v(a) +"}}, "'m' does not exist"),
        ({"metrics": {"m": "v(a)"}, "analysis": ["tran 10n 1u"]}, "values, not one"),
        ({"metrics": {"m": "v(b)"}, "analysis": ["ac lin 1 1g 1g"]}, "is complex"),
        ({"metrics": {"m": "n", "n": "m"}}, "in terms of each other"),
        ({"analysis": ["dc v9 0 1 1"]}, "v9"),
        ({"analysis": ["opp"]}, "'opp' is not an analysis"),
        ({"parameters": {"tops": 1}}, "did you mean 'top'"),
        ({"analysis": ["tran 1n 1u", "meas tran t max v(zz)"], "specs": {"t": {"max": 1}}}, "zz"),
    ],
)
def test_what_cannot_be_measured_stops_before_sampling(study, message):
    with pytest.raises(InputError, match=message):
        compiled(RAMP, **study)


@pytest.mark.parametrize("engine", ["auto", "batch"])
@pytest.mark.parametrize("card", ["r3 a 0 {nope}", "m1 a a 0 0 nomodel w=1u l=1u", "d1 a 0 dx"])
def test_a_line_that_ngspice_rejects_is_named_in_the_users_own_file(tmp_path, card, engine):
    (tmp_path / "deck.cir").write_text(f"title\n{RAMP}.include part.inc\n")
    (tmp_path / "part.inc").write_text(f"* comment\n\n{card}\n")
    with pytest.raises(InputError, match=r"part\.inc:3: ngspice rejects"):
        compiled(tmp_path / "deck.cir", engine=engine)


@pytest.mark.parametrize("top", [1.2, -1.2])
def test_the_functions_of_a_measure_are_those_of_a_parameter(top):
    formulas = ["asin(a/2)", "acos(a/2)", "atanh(a/2)", "asinh(a)", "acosh(a*a)", "(3.7*a)%2"]
    formulas += ["a**0.5", "a^3", "nint(3*a)"]
    cards = f"v1 out 0 {top}\n.tran 1n 2n\n.meas tran a find v(out) at=1n\n"
    cards += "".join(f".meas tran m{n} param='{text}'\n" for n, text in enumerate(formulas))
    theirs = {name: v[0] for name, v in ngspice_prints(f"t\n{cards}.end").items()}
    nominal = compiled(cards).about.nominal
    assert len(nominal) == 10 and nominal == pytest.approx({n: theirs[n] for n in nominal}, 1e-5)


def test_a_result_may_be_named_like_a_call():
    block = "tran 10n 1u\nmeas tran i(avg) avg i(v1)\nlet power(mw) = -1k * i(avg)"
    nominal = compiled(f"{RAMP}.control\n{block}\n.endc").about.nominal
    assert nominal == pytest.approx({"i_avg": -0.25e-3, "power_mw": 0.25}, rel=1e-2)


def test_a_noise_metric_may_be_of_the_spectrum():
    cards = "v1 in 0 dc 0 ac 1\nr1 in out 1k\nc1 out 0 1n\n.noise v(out) v1 dec 20 1 1g"
    model = compiled(cards, metrics={"total": "onoise_total", "spot": "onoise_spectrum[0]"})
    kt = 1.380649e-23 * 300.15
    expected = {"total": (kt / 1e-9) ** 0.5, "spot": (4 * kt * 1e3) ** 0.5}
    assert model.about.nominal == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("engine", ["auto", "batch"])
def test_distortion_in_every_sample(engine):
    cards = "v1 in 0 sin(0 {top} 1k)\nb1 out 0 v=v(in)+0.1*v(in)*v(in)\n.param top=1\n.tran 1u 2m"
    model = compiled(f"{cards}\n.four 1k v(out) v(in)", engine=engine, **VARIED)
    z = np.linspace(-2, 2, 12)
    values = model.simulate(z[:, None]).values
    np.testing.assert_allclose(values[:, 0], 5 * (1 + 0.1 * z), rtol=1e-3)
    assert model.about.metrics == ("thd_v_out", "thd_v_in") and (values[:, 1] < 0.01).all()
