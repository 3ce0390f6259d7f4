import json

import numpy as np
import pytest
import yaml
from typer.testing import CliRunner

from oracles.fab import PROCESS, covariance, measure, write_csv
from orchestrator.cli import app
from orchestrator.errors import InputError
from orchestrator.process.fit import fit_process
from orchestrator.study import load_study
from orchestrator.study.variation import Variation

SMALL = measure(1, 12)


def sigmas(fit, level):
    return [sigma.estimate for sigma in fit.levels[level].sigmas]


def without(*names):
    return {name: column for name, column in SMALL.items() if name not in names}


def test_known_covariances_are_recovered_from_unbalanced_data_with_gaps():
    table = measure(1, 2000)
    table["l"][::7] = np.nan
    fit = fit_process(table)
    for level, truth in PROCESS.items():
        scale = np.sqrt(np.diag(truth))
        assert sigmas(fit, level) == pytest.approx(scale, rel=0.08, abs=0)
        correlation = truth / np.outer(scale, scale)
        np.testing.assert_allclose(fit.levels[level].correlation, correlation, atol=0.08)


def test_intervals_cover_with_few_lots():
    fits = [fit_process(measure(seed, 8)) for seed in range(150)]
    for level, truth in PROCESS.items():
        found = [fit.levels[level].sigmas[0] for fit in fits]
        assert np.mean([each.low <= np.sqrt(truth[0, 0]) <= each.high for each in found]) >= 0.9


def test_a_level_lost_in_the_noise_is_clipped_and_its_block_still_loads():
    process = PROCESS | {"wafer": covariance(1e-4, 1e-11, 0.9)}
    clipped = 0
    for seed in range(30):
        table = measure(seed, 10, process)
        fit = fit_process(table | {"w": table["l"] * 3 + measure(seed, 10)["vth"] * 1e-7})
        Variation.model_validate(yaml.safe_load(fit.to_yaml())["variation"])
        clipped += any("wafer level is small" in warning for warning in fit.warnings)
    assert clipped > 15


def test_the_printed_block_loads_when_pasted(tmp_path):
    table = write_csv(tmp_path / "pcm.csv", SMALL)
    output = CliRunner().invoke(app, ["fit-process", str(table), "--relative", "l"]).stdout
    assert "95% interval" in output
    (tmp_path / "deck.cir").write_text("* title\n.end\n")
    (tmp_path / "study.yaml").write_text(
        "circuit: deck.cir\n" + output[output.index("variation:") :]
    )
    sigma = load_study(tmp_path / "study.yaml").variation.devices[0].levels["die"].sigma
    found = [sigma["vth"].value, sigma["l"].of(SMALL["l"].mean())]
    assert found == pytest.approx(sigmas(fit_process(SMALL), "die"), rel=1e-3, abs=0)


def test_a_testers_headings_units_and_order_change_nothing(tmp_path):
    order = np.random.default_rng(1).permutation(len(SMALL["lot"]))
    columns = {
        "Lot ID": np.char.add("A", SMALL["lot"].astype(str)),
        "WAFER_NO": SMALL["wafer"],
        "die_x": SMALL["die"] // 2,
        "die_y": SMALL["die"] % 2,
        "Site": np.arange(len(order)) % 4,
        "VT (MV)": SMALL["vth"] * 1e3,
        "L_NM": SMALL["l"] * 1e9,
    }
    table = write_csv(tmp_path / "pcm.csv", {name: each[order] for name, each in columns.items()})
    printed = CliRunner().invoke(app, ["fit-process", str(table), "--json"]).stdout
    assert json.loads(printed)["variation"] == fit_process(SMALL).variation()


def test_columns_can_be_named():
    table = without("lot", "vth") | {"run": SMALL["lot"], "VT_LIN": SMALL["vth"]}
    fit = fit_process(table, levels={"lot": "run"}, parameters={"vth": "VT_LIN"})
    assert fit.variation() == fit_process(without("l")).variation()


def test_repeated_measurements_are_not_taken_for_mismatch():
    twice = {name: column.repeat(2) for name, column in without("l").items()}
    twice["vth"] += np.random.default_rng(1).normal(0, 0.01, len(twice["vth"]))
    fit = fit_process(twice)
    assert sigmas(fit, "repeat") == pytest.approx([0.01], rel=0.1)
    assert sigmas(fit, "device") == pytest.approx([0.01], rel=0.15)
    assert list(fit.variation()["devices"][0]["levels"]) == list(PROCESS)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"lot": SMALL["lot"] * 0, "wafer": SMALL["lot"] * 9 + SMALL["wafer"]}, "only one lot"),
        ({"group": SMALL["lot"]}, "each die has one group"),
        ({"l": SMALL["l"] * 1e9}, "l is not in SI units"),
        ({"idsat": SMALL["vth"] ** 2}, "takes idsat for instance or model"),
        ({"w": SMALL["lot"] * 0.0}, "left out column 'w'"),
        ({"vth": np.r_[999, SMALL["vth"][1:]]}, "first on line 1;"),
        ({"type": np.where(SMALL["device"] % 2, "n", "p")}, "differ in 'type'"),
    ],
)
def test_doubtful_tables_are_warned_of(change, words):
    assert any(words in warning for warning in fit_process(SMALL | change).warnings)


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (without(*PROCESS), {}, "no column says where"),
        (without("vth", "l"), {}, "no measurements to fit"),
        ({"lot": [1], "vth": [0.4]}, {}, "no measurements to fit"),
        ({"lot": ["a", "", "b"], "vth": [1, 2, 3]}, {}, ":2: column 'lot' does not say"),
        ({"lot": [1, 2], "parameter": ["l", "w"], "value": [1, 2]}, {}, "a column of its own"),
        (SMALL | {"vt": SMALL["vth"]}, {}, "both stand for vth"),
        (SMALL, {"levels": {"waver": "wafer"}}, "did you mean 'wafer'"),
        (SMALL, {"relative": ["tox"]}, "no parameter 'tox'"),
    ],
)
def test_unusable_tables_name_the_cause(table, options, words):
    with pytest.raises(InputError, match=words):
        fit_process(table, **options)
