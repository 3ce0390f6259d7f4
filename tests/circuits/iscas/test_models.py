import json
import pickle
from contextlib import closing

import numpy as np
import pytest

from orchestrator.circuits.iscas import characterise, deck
from orchestrator.circuits.models import build_model, restore_model
from orchestrator.errors import InputError, SimulationError
from orchestrator.files.bundled import bundled
from orchestrator.files.cache import cache_folder
from orchestrator.methods.draws import normals
from orchestrator.model import Status
from orchestrator.study import Corner, Study, load_study

pytestmark = pytest.mark.ngspice

C17 = bundled("netlists") / "c17.bench"
THRESHOLD = {"devices": [{"match": "x*", "levels": {"die": {"sigma": {"vth": "10m"}}}}]}
"""One axis, which is quick to characterise."""


def study_of(netlist=C17, *, fidelity="gates", options=(), **keys):
    circuit = {"generator": "iscas", "netlist": str(netlist), "fidelity": fidelity}
    return Study(circuit=circuit | dict(options), **keys)


def draws(model, count):
    return normals(1, [variable.name for variable in model.about.variables], 0, count)


def worst_errors(netlist, count, corner=None, **keys):
    """By metric: how far the gate model is from the transistors, at most, on the same samples."""
    found = []
    for fidelity in ("gates", "transistor"):
        with closing(build_model(study_of(netlist, fidelity=fidelity, **keys), corner)) as model:
            rows, about = model.simulate(draws(model, count)), model.about
        assert np.all(rows.status == Status.OK)
        assert about.engine == "in-place"
        found.append((set(about.variables), dict(zip(about.metrics, rows.values.T, strict=True))))
    (variables, gates), (same_variables, transistors) = found
    assert variables == same_variables
    assert list(gates) == list(transistors)
    return {name: np.abs(gates[name] / transistors[name] - 1).max() for name in gates}


@pytest.fixture(scope="module")
def c17():
    return build_model(study_of())


def test_c17_against_its_transistors():
    errors = worst_errors(C17, 30)
    assert list(errors) == ["leakage", "subthreshold", "gate", "delay"]
    assert max(errors.values()) < 0.1


def test_c432_leakage_against_its_transistors(pdk):
    options = {"delay": False, "standby": "01" * 18}
    assert (
        max(worst_errors(pdk("iscas85/c432.bench", "iscas85/c432.v"), 4, options=options).values())
        < 0.1
    )


def test_corners_parameters_and_another_variation_reach_both_fidelities():
    level = {"sigma": {"vth": "10m", "l": "1n"}, "correlation": [["vth", "l", 0.5]], "truncate": 2}
    errors = worst_errors(
        C17,
        8,
        Corner(temperature=110, parameters={"vdd": 0.8}),
        parameters={"cload": "10f", "slew": "80p", "cwire": "1f"},
        variation={
            "groups": {"outputs": ["xn2?"]},
            "devices": [{"match": ["xn2?", "xn16"], "levels": {"lot": level, "group": level}}],
        },
    )
    assert max(errors.values()) < 0.1


def test_constants_wires_and_wide_gates_in_both_fidelities(tmp_path):
    (tmp_path / "odd.v").write_text(
        """module odd(input a, b, c, d, e, unused, output y, z, through, tied, again);
        assign y = (a | b | c | d | e | 1'b0) ~^ a, through = b, tied = 1'b1, again = y;
        nand (z, c, c, tied), (dangling, y, z); endmodule"""
    )
    options = {"delay": False, "standby": "001000"}
    assert (
        max(worst_errors(tmp_path / "odd.v", 3, options=options, variation=THRESHOLD).values())
        < 0.05
    )


def test_the_default_variation_is_the_papers(c17):
    values = c17.realise(draws(c17, 20_000))
    columns = dict(zip((quantity.name for quantity in c17.about.quantities), values.T, strict=True))
    truncated = 0.98658 / 3  # the deviation of a normal cut at three sigma, over three sigma
    assert columns["vdd"].std() == pytest.approx(0.1 * truncated, rel=0.02)
    assert columns["temperature"].std() == pytest.approx(0.4 * 27 * truncated, rel=0.02)
    assert np.abs(columns["vdd"] - 1).max() <= 0.1
    for name, three_sigma in {"l": 0.2, "vth": 0.1, "tox": 0.08}.items():
        one, other = columns[f"n10.{name}_share"], columns[f"n23.{name}_share"]
        assert one.std() == pytest.approx(three_sigma * truncated, rel=0.02)
        assert np.corrcoef(one, other)[0, 1] == pytest.approx(0.5, abs=0.02)


def test_the_bundled_study_writes_out_the_default(c17):
    bundled_model = build_model(load_study(bundled("configs") / "iscas_c17.yaml"))
    points = draws(c17, 50)
    assert bundled_model.simulate(points).values == pytest.approx(c17.simulate(points).values, 1e-3)


def test_a_row_depends_on_its_point_alone_and_survives_storage(c17):
    points = draws(c17, 300)
    whole = c17.simulate(points).values
    for copy in (
        pickle.loads(pickle.dumps(c17)),
        restore_model(json.loads(json.dumps(c17.to_json()))),
    ):
        assert copy.about == c17.about
        parts = [copy.simulate(part).values for part in np.split(points, [0, 1, 38, 171])]
        assert np.array_equal(np.concatenate(parts), whole)


def test_the_fit_error_is_reported(c17):
    assert set(c17.about.fit_error) == {"leakage", "delay"}
    assert all(0 < error < 0.05 for error in c17.about.fit_error.values())
    assert not c17.about.warnings


def test_a_sample_beyond_the_fitted_range_is_an_error_and_not_a_guess():
    model = build_model(study_of(options={"delay": False}, variation=THRESHOLD))
    rows = model.simulate(np.array([[5.9], [-6.2], [0.0]]))
    assert rows.status.tolist() == [Status.OK, Status.ERROR, Status.OK]
    assert np.isnan(rows.values[1]).all()
    assert "vth ±0.06" in rows.notes[1]


def test_cells_are_cached_by_their_conditions_and_a_damaged_entry_is_replaced(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("SPICEYIELD_CACHE", str(tmp_path))
    measured, measure = [], characterise._measure_leakage
    monkeypatch.setattr(
        characterise, "_measure_leakage", lambda *a: measured.append(1) or measure(*a)
    )
    study = study_of(options={"delay": False}, variation=THRESHOLD)
    first = build_model(study).about
    assert (build_model(study).about.identity, len(measured)) == (first.identity, 1)
    (entry,) = (cache_folder() / "cells").iterdir()
    entry.write_text(entry.read_text()[:99])
    assert (build_model(study).about.identity, len(measured)) == (first.identity, 2)
    assert build_model(study, Corner(temperature=85)).about.nominal["leakage"] > (
        2 * first.nominal["leakage"]
    )


def test_transistors_that_compute_something_else_are_caught(monkeypatch):
    draw = deck._draw_cell
    monkeypatch.setattr(
        deck, "_draw_cell", lambda top, c: draw(top, type(c)(c.name, c.pins, False))
    )
    with pytest.raises(SimulationError, match="do not compute the logic: for the inputs"):
        build_model(
            study_of(
                fidelity="transistor",
                options={"standby": "10100", "delay": False},
                variation=THRESHOLD,
            )
        )


def levels(**given):
    return f"variation: {json.dumps({'devices': [{'match': 'x*', 'levels': given}]})}"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("parameters: {vddd: 1}", "no parameter 'vddd'; did you mean 'vdd'"),
        ("parameters: {cload: -1f}", "'cload' cannot be"),
        ("metrics: {y: v(n22)}", "cannot take 'metrics'"),
        ("analysis: op", "cannot take 'analysis'"),
        ("variation: {parameters: {cload: {sigma: 1%}}}", "not 'cload'"),
        ("variation: {temperature: {distribution: lognormal, sigma: 1%}}", "lognormal"),
        (levels(die={"sigma": {"w": "1%"}}), "not 'w'"),
        (levels(device={"sigma": {"vth": "1%"}}), "transistors of a gate together"),
        (levels(group={"pelgrom": {"vth": "1m"}}), "transistors of a gate together"),
        (levels(die={"sigma": {"l": "1%"}}).replace("x*", "*.mn1"), "transistors of a gate"),
        (levels(die={"sigma": {"l": "1%"}}, group={"sigma": {"l": "1n"}}), "cannot mix"),
        ("  standby: '0101'", "each of the 5 inputs"),
        ("  fidelity: spice", "gates"),
    ],
)
def test_what_the_gate_model_cannot_do_is_refused_with_its_line(tmp_path, text, cause):
    (tmp_path / "study.yaml").write_text(f"circuit:\n  generator: iscas\n  netlist: {C17}\n{text}")
    with pytest.raises(InputError, match=cause) as refusal:
        build_model(load_study(tmp_path / "study.yaml"))
    assert refusal.value.place.line == 4


def test_picoamperes_on_a_pdk_without_tunnelling(pdk):
    models = {
        "include": pdk("gf180/design.ngspice"),
        "library": pdk("gf180/sm141064.ngspice"),
        "section": "typical",
        "nmos": "nfet_03v3",
        "pmos": "pfet_03v3",
        "subcircuits": True,
        "length": "280n",
        "supply": 3.3,
    }
    keys = {"options": {"models": models, "delay": False}, "variation": THRESHOLD}
    with pytest.raises(InputError, match="statistics of their own"):
        build_model(study_of(parameters={"sw_stat_mismatch": 1}, **keys))
    keys["parameters"] = {"sw_stat_mismatch": 0, "sw_stat_global": 0}
    nominal = build_model(study_of(**keys)).about.nominal
    assert nominal["gate"] == 0
    assert nominal["leakage"] < 1e-11
    with np.errstate(invalid="ignore"):
        assert worst_errors(C17, 10, **keys)["leakage"] < 0.05


def test_without_variation_both_give_the_nominal_circuit():
    corner = Corner(temperature=0)
    assert max(worst_errors(C17, 2, corner, variation={"netlist": False}).values()) < 0.05


def test_logic_with_no_path_has_no_delay(tmp_path):
    (tmp_path / "stuck.bench").write_text("INPUT(a)\nOUTPUT(y)\nlow = gnd\ny = NOT(low)")
    with pytest.raises(InputError, match="no path leads"):
        build_model(study_of(tmp_path / "stuck.bench"))
