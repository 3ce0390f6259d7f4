from pathlib import Path

import numpy as np
import pytest

from oracles.formula_model import Formula, run_formula
from orchestrator import InputError, export
from orchestrator.fusion import apply_model, fuse_model, save_model

pytestmark = pytest.mark.usefixtures("no_report")

STORED = Path(__file__).with_name("data") / "model_format_1.json"


def stage(rows, offset=0.0):
    a, b = np.random.default_rng(rows).normal(size=(2, rows))
    return {"chip": np.arange(rows), "a": a, "b": b, "y": offset + 2 * a - b + a * b}


def test_a_model_of_two_runs_predicts_the_export_of_a_third(tmp_path):
    early = run_formula(tmp_path / "early", Formula(), method={"samples": 200})
    late = run_formula(tmp_path / "late", Formula(3, "abcd"), method={"samples": 3}, seed=2)
    fresh = run_formula(tmp_path / "fresh", Formula(3, "abcd"), method={"samples": 20}, seed=3)
    answer = fuse_model(early, late)
    save_model(answer, tmp_path / "model.json")
    found = apply_model(tmp_path / "model.json", export(fresh, tmp_path / "t.csv", inputs=True))
    assert found.values == pytest.approx(fresh.samples().metrics["y"], abs=1e-4)
    assert "only the late stage has d" in answer.warnings[0]
    assert "disagree on the level of 'y', by 3" in answer.warnings[1]


def test_columns_are_matched_by_name_and_those_of_one_stage_left_out(tmp_path):
    late = {name.upper(): values for name, values in reversed(stage(4, 1.0).items())}
    answer = fuse_model(stage(100), late | {"probe": [1, 2, 4, 3]}, metric="y", terms="quadratic")
    assert answer.inputs == ("B", "A")
    assert answer.warnings[0] == "left out, as only one stage has numbers for them: probe"
    save_model(answer, tmp_path / "model.json")
    assert apply_model(tmp_path / "model.json", stage(9)).values == pytest.approx(
        stage(9, 1.0)["y"]
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "pick one of a, b, y with --metric"),
        ({"metric": "y", "inputs": ["a", "y"]}, "cannot be an input too"),
        ({"metric": "y", "inputs": ["z*"]}, "no column matches 'z\\*'"),
        ({"metric": "yy"}, "did you mean 'y'"),
    ],
)
def test_a_wrong_choice_of_columns_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        fuse_model(stage(50), stage(5), **options)


def test_a_stored_model_of_format_1_against_arithmetic(tmp_path):
    (tmp_path / "t.csv").write_text("chip;bias;frequency (MHz)\n=A;0,5;5000\nB;;4000\nC;0,4;9000\n")
    found = apply_model(STORED, tmp_path / "t.csv")
    np.testing.assert_allclose(found.values, [0.6 - 0.04 + 0.01, np.nan, 0.4])
    assert found.to_csv().splitlines()[::2] == [
        "chip,bias,frequency (MHz),predicted_vctl (V)",
        "B,,4000,",
    ]
    assert found.to_csv().splitlines()[1].startswith("'=A,")
    assert "1 of 3 rows lack an input" in found.warnings[0] and "frequency" in found.warnings[1]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"format": 1', '"format": 2', "has format 2, and this version reads format 1"),
        ('"scale": 0.5', '"scale": 0', "inputs.0.scale"),
        ("0.005", "NaN", "terms.1.coefficient"),
        ('["frequency"]', '["gain"]', "gain, which are not its inputs"),
        ("{", "", "not a model saved by"),
        ('"name": "bias"', '"name": "bias", "later": 1', "there is no column 'bias'"),
    ],
)
def test_a_model_that_cannot_be_applied_says_why(tmp_path, old, new, cause):
    (tmp_path / "model.json").write_text(STORED.read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        apply_model(tmp_path / "model.json", {"frequency": [4.0]})
