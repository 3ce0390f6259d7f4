"""`compare` and `baseline` on real runs."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from typer.testing import CliRunner

from orchestrator.cli import app
from orchestrator.comparison.baseline import read_baseline
from orchestrator.comparison.compare import compare, save_baseline
from orchestrator.errors import InputError
from orchestrator.files.bundled import bundled
from tests.dividers import DECK, SIGMA, divider, study

STORED = Path(__file__).with_name("divider.baseline.json")
"""Written in format 1, and never again: later versions must go on reading it."""


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    return divider(tmp_path_factory.mktemp("base"))


@pytest.fixture(scope="module")
def wider(tmp_path_factory):
    return divider(tmp_path_factory.mktemp("wider"), parameters={"spread": 1.2})


def spiceyield(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def test_a_regression_exits_with_1_in_every_format(base, wider, tmp_path):
    files = {flag: tmp_path / "new folder" / flag for flag in ("junit", "markdown", "html")}
    options = [word for flag, path in files.items() for word in (f"--{flag}", path)]
    result = spiceyield("compare", base.folder, wider.folder, "--json", *options)
    growth = json.loads(result.stdout)["corners"]["nominal"]["metrics"]["out"]["std"]["change"]
    assert result.exit_code == 1
    assert growth["estimate"] == pytest.approx(0.2, abs=0.002)
    assert all("Regression: " in path.read_text() for path in files.values())


def test_an_improvement_or_a_tolerated_loss_exits_with_0(base, wider, tmp_path):
    assert spiceyield("compare", wider.folder, base.folder).stdout.startswith("No regression")
    roomy = divider(tmp_path, parameters={"spread": 1.2}, specs={"out": {"max": 1 + 6 * SIGMA}})
    assert spiceyield("compare", base.folder, roomy.folder).exit_code == 1
    assert spiceyield("compare", base.folder, roomy.folder, "--tolerance", 1.5).exit_code == 0


def test_a_revision_with_another_device_still_pairs_and_lists_its_edits(base, tmp_path):
    deck = DECK.replace("r1 in", "r0 in 0 {agauss(1meg, 1k, 1)}\nr1 in").replace("0.05p", "0.1p")
    found = compare(base, divider(tmp_path, circuit={"text": deck}))
    assert (found.basis, found.verdict) == ("paired", "no regression")
    assert found.corners["nominal"].metrics["out"].std.change.high == pytest.approx(0, abs=1e-9)
    edits = {edit.what: (edit.base, edit.new) for edit in found.edits}
    assert edits["r0"][0] is None
    assert ("50f", "100f") in edits.values()
    assert not {"r1", "r2", "vin"} & set(edits)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [({"seed": 2}, "seeds differ"), ({"method": {"name": "sobol", "samples": 128}}, "sobol")],
)
def test_other_draws_are_not_paired(base, tmp_path, changes, reason):
    found = compare(base, divider(tmp_path, **changes))
    assert (found.basis, found.regression) == ("independent", False)
    assert reason in found.notes[0]


def test_samples_that_share_a_lot_count_as_one(tmp_path):
    def lots(sigma):
        devices = [{"match": ["r1"], "levels": {"lot": {"sigma": {"value": sigma}}}}]
        variation = {"devices": devices, "plan": {"wafers": 2, "dies": 25}}
        return divider(tmp_path / sigma, variation=variation)

    found = compare(lots("3%"), lots("6%"))
    assert found.corners["nominal"].failure.broke > 20
    assert (found.basis, found.verdict) == ("paired", "inconclusive")


def test_rare_event_runs_are_compared_by_their_intervals(tmp_path):
    rare = {"specs": {"out": {"max": 1 + 5 * SIGMA}}, "method": "high-sigma"}
    first = save_baseline(divider(tmp_path / "a", **rare), tmp_path / "a.json")
    again = compare(first, divider(tmp_path / "b", seed=2, **rare))
    worse = compare(first, divider(tmp_path / "c", parameters={"spread": 1.1}, **rare))
    assert (again.basis, again.regression, worse.regression) == ("intervals", False, True)
    assert worse.corners["nominal"].metrics["out"].margin.change is None


def test_studies_of_one_name_are_run_apart_and_again_after_an_edit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("old.yaml").write_text(yaml.safe_dump(study()))
    for spread, status in ((1.3, 1), (1.01, 0)):
        Path("new.yaml").write_text(yaml.safe_dump(study(parameters={"spread": spread})))
        result = spiceyield("compare", "old.yaml", "new.yaml", "--samples", 50, "--jobs", 1)
        assert result.exit_code == status
    assert {"divider-base", "divider-new"} <= {path.name for path in Path("runs").iterdir()}


def test_the_bundled_revision_of_the_sense_amplifier_is_worse(tmp_path):
    studies = (bundled("configs") / f"{name}.yaml" for name in ("sense_amp", "sense_amp_revised"))
    found = compare(*studies, tmp_path, samples=200, jobs=1)
    assert (found.basis, found.verdict) == ("paired", "regression")


def test_a_baseline_stands_for_its_run(base, wider, tmp_path):
    copy = shutil.copytree(base.folder, tmp_path / "run")
    assert spiceyield("baseline", copy, tmp_path / "base").exit_code == 0
    shutil.rmtree(copy)
    from_file, from_run = compare(tmp_path / "base", wider), compare(base, wider)
    assert (from_file.corners, from_file.edits) == (from_run.corners, from_run.edits)
    assert compare(tmp_path / "base", base).identical
    assert (tmp_path / "base").stat().st_size < 12 * 400 + 3000


def test_a_stored_baseline_still_pairs_with_a_new_run(base, wider):
    stored = read_baseline(STORED).columns["nominal"].metrics["out"]
    assert np.allclose(stored, base.samples().metrics["out"][: len(stored)], rtol=1e-9, atol=0)
    assert (compare(STORED, base).verdict, compare(STORED, wider).verdict) == (
        "no regression",
        "regression",
    )


def test_a_baseline_survives_a_windows_checkout(base, tmp_path):
    (tmp_path / "crlf").write_bytes(b"\xef\xbb\xbf" + STORED.read_bytes().replace(b"\n", b"\r\n"))
    assert compare(tmp_path / "crlf", base).basis == "paired"


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:-200], "damaged"),
        (lambda text: text[:-60] + text[-60:].swapcase(), "damaged"),
        (lambda text: text.replace('"samples": 50', '"samples": 49'), "damaged"),
        (lambda text: text.replace('"format": 1', '"format": 2'), "format 2.*upgrade"),
    ],
)
def test_a_baseline_that_cannot_be_read_is_refused(base, tmp_path, damage, message):
    (tmp_path / "base.json").write_text(damage(STORED.read_text()))
    with pytest.raises(InputError, match=message):
        compare(tmp_path / "base.json", base)


def test_a_baseline_replaces_no_other_file(base, tmp_path):
    (tmp_path / "amp.yaml").write_text("circuit: amp.cir\n")
    assert spiceyield("baseline", base.folder, tmp_path / "amp.yaml").exit_code == 2
    assert (tmp_path / "amp.yaml").read_text() == "circuit: amp.cir\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere"], "no such run, study or baseline"),
        ([STORED, "--tolerance", "-1"], "--tolerance"),
        ([STORED, "--samples", "5"], "neither revision"),
    ],
)
def test_bad_arguments_exit_with_2(base, arguments, message):
    result = spiceyield("compare", base.folder, *arguments)
    assert (result.exit_code, message in result.stderr) == (2, True)


def test_the_headline_names_the_margin_that_is_left_smallest(tmp_path):
    keys = {
        "metrics": {"roomy": "v(out)", "tight": "v(out)"},
        "specs": {"roomy": {"max": 1 + 30 * SIGMA}, "tight": {"max": 1 + 6 * SIGMA}},
    }
    before = divider(tmp_path / "before", **keys)
    after = divider(tmp_path / "after", parameters={"spread": 1.2}, **keys)
    found = compare(before, after)
    assert found.headline.startswith("Regression: tight ") and "1 more check" in found.headline
    assert "with its earlier revision" in str(found)


def test_a_rare_event_baseline_is_said_to_be_a_weak_gate(base, tmp_path):
    specs = {"out": {"max": 1 + 5 * SIGMA}}
    rare, file = divider(tmp_path / "a", specs=specs, method="high-sigma"), tmp_path / "a.json"
    assert not spiceyield("baseline", base.folder, file).stderr
    assert "cannot test margins" in spiceyield("baseline", rare.folder, file).stderr
    found = compare(file, divider(tmp_path / "b", specs=specs))
    assert found.headline.endswith("(high-sigma and monte-carlo); use one for both.")
