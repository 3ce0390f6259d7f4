"""IHP SG13G2, against the spreads that ngspice 46 gives in its own `reset` loop."""

import os
import shutil
import subprocess
from contextlib import closing

import numpy as np
import pytest

from oracles.decks import at, compiled, names_of, plain, sampled, warned, write_files
from orchestrator import points_of, run
from orchestrator.circuits.models import build_model
from orchestrator.errors import InputError, SimulationError
from orchestrator.files.bundled import bundled
from orchestrator.methods.draws import normals
from orchestrator.spice.osdi import lacks_osdi
from orchestrator.spice.supervisor import candidates
from orchestrator.study import Corner, load_study

pytestmark = pytest.mark.ngspice

NGSPICE = "ihp-sg13g2/libs.tech/ngspice"

PAIR = """
vdd vdd 0 1.2
vg g 0 0.7
itail s 0 40u
r1 vdd d1 20k
r2 vdd d2 20k
x1 d1 g s 0 sg13_lv_nmos w=4u l=0.5u ng=2
x2 d2 g s 0 sg13_lv_nmos w=4u l=0.5u ng=2
"""
DIVIDER = """
v1 in 0 1
x1 in mid 0 rppd w=1u l=10u
x2 mid 0 0 rppd w=1u l=10u
"""
MIRROR = """
iref 0 b 100u
vo c 0 0.9
x1 b b 0 0 npn13G2 nx=1
x2 c b 0 0 npn13G2 nx=1
"""
INVERTER = """
vdd vdd 0 1.2
vin in 0 pulse(0 1.2 50p 30p 30p 1n 2n)
xn out in 0 0 sg13_lv_nmos w=1u l=0.13u
xp out in vdd vdd sg13_lv_pmos w=2u l=0.13u
c1 out 0 10f
.tran 5p 300p
.meas tran tphl trig v(in) val=0.6 rise=1 targ v(out) val=0.6 fall=1
"""
PARALLEL = """
i1 0 one 2.5u
x1 one one 0 0 sg13_lv_nmos w=1u l=0.5u
i4 0 four 10u
x4 four four 0 0 sg13_lv_nmos w=1u l=0.5u m=4
"""
FAMILIES = """
i1 0 n1 10u
x1 n1 n1 0 0 sg13_hv_nmos w=2u l=1u
i2 n2 0 10u
x2 n2 n2 0 0 sg13_hv_pmos w=2u l=1u
i3 0 n3 10u
x3 n3 0 0 rhigh w=0.5u l=10u b=1
i4 0 n4 1m
x4 n4 0 0 rsil w=0.5u l=10u
i5 0 n5 10u
x5 0 0 n5 pnpMPA a=1.4e-12 p=5.4e-6
i6 0 n6 100u
x6 n6 n6 0 0 npn13G2l nx=1
v7 n7 0 0 ac 1
x7 n7 0 cap_cmim w=10u l=10u
i8 0 n8 10u
x8 n8 n8 0 0 sg13_lv_nmos w=1u l=0.5u m=4
.op
.ac lin 1 1meg 1meg
"""
LIBRARIES = {"MOSlv": "mos_tt", "MOShv": "mos_tt", "RES": "res_typ", "CAP": "cap_typ"}
LIBRARIES["HBT"] = "hbt_typ"
EACH_FAMILY = [*(f"op1.v(n{n})" for n in (1, 2, 3, 4, 5, 6, 8)), "mag(ac1.i(v7))"]


def each_family(*millivolts_then_nanoamperes):
    *volts, current = np.array(millivolts_then_nanoamperes) * 1e-3
    return dict(zip(EACH_FAMILY, [*volts, current * 1e-6], strict=True))


# The cards, their libraries, the kind of section, the loop's samples, and its standard deviations.
REFERENCES = {
    "pair_mm": (PAIR, ["MOSlv"], "mismatch", 3000, {"v(d1) - v(d2)": 16.27e-3, "v(s)": 1.708e-3}),
    "pair_stat": (PAIR, ["MOSlv"], "stat", 3000, {"v(d1) - v(d2)": 0, "v(s)": 31.38e-3}),
    "res_mm": (DIVIDER, ["RES"], "mismatch", 3000, {"v(mid)": 2.012e-3, "-1 / i(v1)": 21.01}),
    "res_stat": (DIVIDER, ["RES"], "stat", 3000, {"-1 / i(v1)": 169.7}),
    "hbt_mm": (MIRROR, ["HBT"], "mismatch", 3000, {"-i(vo)": 14.51e-6, "v(b)": 2.977e-3}),
    "hbt_stat": (MIRROR, ["HBT"], "stat", 3000, {"v(b)": 2.377e-3}),
    "inv_stat": (INVERTER, ["MOSlv"], "stat", 1000, {"tphl": 2.779e-12}),
    "m4": (PARALLEL, ["MOSlv"], "mismatch", 1000, {"v(one)": 5.35e-3, "v(four)": 2.55e-3}),
    "all_mismatch": (
        *(FAMILIES, LIBRARIES, "mismatch", 400),
        each_family(4.95, 3.61, 11.2, 1.15, 0, 2.73, 2.79, 9.12),
    ),
    "all_stat": (
        *(FAMILIES, LIBRARIES, "stat", 400),
        each_family(14.7, 16.5, 57.4, 6.03, 1.47, 2.39, 36.5, 30.8),
    ),
}


@pytest.fixture(scope="module")
def without_osdi():
    return lacks_osdi()


@pytest.fixture
def ihp(request, without_osdi):
    """The PDK's ngspice folder, with compiled models. CI must have it wherever it can be used."""
    if without_osdi:
        pytest.skip("needs an ngspice with OSDI")
    try:
        return request.getfixturevalue("pdk")(f"{NGSPICE}/osdi").parent
    except pytest.skip.Exception as reason:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(reason))


def test_bipolar_decks_need_no_osdi(pdk):
    pdk(NGSPICE)
    with closing(compiled(f".lib cornerHBT.lib hbt_typ\n{MIRROR}", metrics={"b": "v(b)"})) as model:
        assert model.about.nominal["b"] == pytest.approx(0.7902, abs=2e-4)


@pytest.mark.parametrize("name", REFERENCES)
def test_spreads_against_ngspices_own_loop(ihp, name):
    cards, libraries, kind, theirs, spreads = REFERENCES[name]
    lines = [f".lib corner{each}.lib {LIBRARIES[each]}_{kind}" for each in libraries]
    metrics = {f"y{number}": text for number, text in enumerate(spreads)}
    ours = min(theirs, 400 if name == "inv_stat" else 1500)
    with closing(compiled("\n".join([*lines, cards]), metrics=metrics)) as model:
        found = sampled(model, ours)
    errors = 3.5 * np.sqrt(1 / (2 * ours) + 1 / (2 * theirs))
    for key, text in metrics.items():
        floor = 0 if spreads[text] else 1e-6
        assert np.std(found[key], ddof=1) == pytest.approx(spreads[text], errors, floor), text
    assert model.about.engine == "in-place"
    # Only a low-voltage PMOS reaches the PDK's one malformed gauss(). No m=4 is complained of.
    assert len(model.about.warnings) == warned(model, "sg13g2_moslv_stat.lib:63")
    assert len(model.about.warnings) == (name == "inv_stat")
    assert [each for each in names_of(model) if each.count(".") > 1 or "mc_" in each] == []


@pytest.mark.parametrize("style", ["spiceinit", "pre_osdi", "neither"])
def test_each_way_of_loading_the_models(ihp, tmp_path, monkeypatch, style):
    monkeypatch.setenv("PDK", "ihp-sg13g2")
    folder = "$PDK_ROOT/$PDK/libs.tech/ngspice"
    library, control, start_up = f"{folder}/models/cornerMOSlv.lib", "", ""
    if style == "spiceinit":
        library = "cornerMOSlv.lib"
        start_up = f"setcs sourcepath = ( $sourcepath {folder}/models )\n"
        start_up += "setcs sourcepath = ( $sourcepath $PDK_ROOT/$PDK/libs.ref/sg13g2_io/spice )\n"
        start_up += f"osdi '{folder}/osdi/psp103.osdi'\nosdi '{folder}/osdi/r3_cmc.osdi'\n"
    elif style == "pre_osdi":
        control = f".control\npre_osdi {folder}/osdi/psp103.osdi\nop\n.endc\n"
    text = f"* pair\n.lib {library} mos_tt_mismatch\n{PAIR}{control}"
    deck = write_files(tmp_path, {"pair.cir": text, ".spiceinit": start_up})
    with closing(compiled(deck, metrics={"vs": "v(s)"})) as model:
        assert model.about.nominal["vs"] == pytest.approx(0.27506, abs=1e-5)
    assert (model.about.engine, model.about.warnings) == ("in-place", ())
    assert model.about.versions["spiceinit"].count("psp103") == 1


def test_plain_names_keep_the_draws_of_stored_runs(pdk, tmp_path, no_report):
    pdk(NGSPICE)
    for kind, name, stored in (
        ("stat", "vbic_is", "vbic_is.mc_vbic_is"),
        ("mismatch", "x2.qarea", "x2.qnpn13g2.qarea"),
    ):
        circuit = {"text": f"* mirror\n.lib cornerHBT.lib hbt_typ_{kind}\n{MIRROR}"}
        done = run(
            {"circuit": circuit, "metrics": {"b": "v(b)"}}, tmp_path / kind, samples=5, jobs=1
        )
        column = [variable.name for variable in done.variables].index(name)
        drawn = points_of(done, None, np.arange(5))[:, [column]]
        np.testing.assert_allclose(drawn, normals(1, [stored], 0, 5), rtol=1e-6)


def test_a_corner_keeps_its_variables_and_equals_plain_ngspice(ihp):
    slow = Corner(sections={"mos_tt_mismatch": "mos_ss_mismatch"}, temperature=125)
    cards = f".lib cornerMOSlv.lib mos_tt_mismatch\n{PAIR}"
    with closing(compiled(cards, corner=slow, metrics={"vs": "v(s)"})) as model:
        assert model.about.engine == "in-place"
    assert names_of(model) == [f"x{n}.{p}" for n in "12" for p in ("w", "l", "delvto", "factuo")]
    cards = f".lib {ihp}/models/cornerMOSlv.lib mos_ss\n.temp 125\n{PAIR}"
    [expected] = plain(cards, "v(s)", settings=f"osdi {ihp}/osdi/psp103.osdi")
    assert model.about.nominal["vs"] == pytest.approx(expected, rel=1e-6)


def test_tox_reaches_psp(ihp):
    """In plain ngspice, `altermod` of `toxo` by 2% moves the gate from 308.46 to 312.30 mV."""
    cards = ".lib cornerMOSlv.lib mos_tt\ni1 0 n 1u\nxn n n 0 0 sg13_lv_nmos w=1u l=0.5u"
    variation = {"devices": [{"match": "xn", "levels": {"die": {"sigma": {"tox": "2%"}}}}]}
    with closing(compiled(cards, variation=variation, metrics={"vgs": "v(n)"})) as model:
        moved = [at(model, {names_of(model)[0]: z})["vgs"] for z in (0, 1)]
    assert moved == pytest.approx([0.30846, 0.31230], abs=2e-5)


def test_the_bundled_study(ihp):
    study = load_study(bundled("configs") / "ihp_bit_cell.yaml")
    with closing(build_model(study)) as model:
        about = model.about
    assert (about.engine, len(about.variables), about.warnings) == ("in-place", 24, ())
    assert all(about.nominal[name] > spec.min for name, spec in study.specs.items())


@pytest.mark.parametrize("engine", ["auto", "batch"])
def test_a_model_that_cannot_be_loaded_says_why(tmp_path, without_osdi, engine):
    deck = write_files(tmp_path, {"d.cir": "* t\nv1 a 0 1\nn1 a 0 mine\n.model mine my_module"})
    error, cause = (SimulationError, "without OSDI") if without_osdi else (InputError, "OpenVAF")
    with pytest.raises(error, match=rf"d.cir:4: my_module .*{cause}"):
        compiled(deck, engine=engine)
    (tmp_path / "mine.osdi").write_bytes(b"\0my_module\0")
    with pytest.raises(SimulationError, match=cause if without_osdi else r"cannot load.*mine.osdi"):
        compiled(deck, engine=engine)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_a_library_from_a_wheel_finds_those_beside_it(tmp_path, monkeypatch):
    """Here the one beside it is a stub, and the library only passes on to the real ngspice."""
    real = candidates("library")[0]
    link = ["cc", "-shared", "-x", "c", os.devnull, "-x", "none", "-Wl,--no-as-needed", "-o"]
    subprocess.run([*link, "libbeside.so", "-Wl,-soname,libbeside.so"], cwd=tmp_path, check=True)
    needed = ["libbeside.so", real if os.sep in real else f"-l:{real}"]
    subprocess.run([*link, "libwheel.so", *needed], cwd=tmp_path, check=True)
    monkeypatch.setenv("SPICEYIELD_LIBNGSPICE", str(tmp_path / "libwheel.so"))
    with closing(compiled("i1 0 a 2m\nr1 a 0 1k", engine="reload", metrics={"a": "v(a)"})) as model:
        assert model.about.nominal["a"] == pytest.approx(2)
