"""Whole comparisons of given numbers, and the formats that they are written in."""

import json
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from markdown_it import MarkdownIt

from benchmarks.regression import Scenario, false_alarms, samples_to_catch
from oracles.revisions import revision
from orchestrator.comparison.contrast import contrast
from orchestrator.comparison.formats import junit, markdown
from orchestrator.errors import InputError
from tests.dividers import HOSTILE

Z, OTHER = np.random.default_rng(0).standard_normal((2, 1000))
SPECS = {"offset": (-2.5, 2.5)}


def amp(values, specs=SPECS, **options):
    return revision({"nominal": {"offset": values}}, specs, **options)


def compared(base, new):
    return contrast(base, new, tolerance=0.1)


@pytest.mark.parametrize(
    "scenario",
    [
        Scenario("paired", counts=(200, 200), corners=2),
        Scenario("skewed and unequal", np.exp, (50, 500), None, corners=2, missing=0.05),
    ],
    ids=lambda scenario: scenario.name,
)
def test_false_alarms_stay_under_five_percent(scenario):
    assert false_alarms(scenario, 200) <= 0.05


def test_pairs_catch_a_wider_spread_with_a_tenth_of_the_samples():
    z = np.random.default_rng(1).standard_normal(50_000)
    few, many = (samples_to_catch(z, 1.1 * z, paired=paired, trials=30) for paired in (True, False))
    assert many >= 10 * few


@pytest.mark.parametrize("values", [Z, Z[:3], np.full(50, np.nan), np.ones(50)])
@pytest.mark.parametrize("specs", [SPECS, {}])
def test_identical_runs_are_no_regression(values, specs):
    assert compared(amp(values, specs), amp(values, specs)).verdict == "no regression"


def test_the_flips_are_the_samples_that_crossed_a_limit():
    found = compared(amp(Z), amp(Z + 0.2))
    before, after = abs(Z) > 2.5, abs(Z + 0.2) > 2.5
    flips = {flip.sample: flip.broke for flip in found.corners["nominal"].flips}
    assert flips == {index: after[index] for index in np.flatnonzero(before != after)}


def test_measurements_that_go_missing_are_a_regression():
    found = compared(amp(Z), amp(np.where(OTHER > 2, np.nan, Z)))
    assert found.regression
    assert "the yield went from" in found.headline


def test_a_regression_at_one_corner_is_found_and_named():
    base = revision({"hot": {"offset": Z}, "cold": {"offset": Z}}, SPECS)
    new = revision(
        {"cold": {"OFFSET": 1.2 * Z}, "hot": {"OFFSET": 0.8 * Z}}, {"OFFSET": (-2.5, 2.5)}
    )
    assert "Regression: OFFSET at cold went from" in compared(base, new).headline


def test_a_looser_spec_hides_nothing_and_a_tighter_one_is_no_regression():
    assert compared(amp(Z), amp(1.2 * Z, {"offset": (-9, 9)})).regression
    tighter = compared(amp(Z), amp(Z, {"offset": (-1, 1)}))
    assert tighter.verdict == "no regression"
    assert tighter.notes == (
        "The specs changed for offset. Both revisions are held to the new specs.",
    )


def test_what_only_one_revision_has_is_named():
    base = revision({"hot": {"offset": Z, "gain": Z}, "cold": {"offset": Z, "gain": Z}}, SPECS)
    new = revision({"hot": {"offset": Z[:400], "delay": Z[:400]}}, SPECS | {"delay": (None, -9)})
    found = compared(base, new)
    assert found.verdict == "no regression"
    for words in ("first 400", "corner cold", "metric gain", "metric delay"):
        assert words in " ".join(found.notes)


def test_few_unpaired_samples_are_inconclusive_and_say_how_many_would_do():
    found = compared(amp(Z[:100]), amp(OTHER[:100], seed=2))
    assert (found.basis, found.verdict) == ("independent", "inconclusive")
    assert found.samples_needed > 100
    assert f"{found.samples_needed:,} samples" in found.headline
    assert "seeds differ" in found.notes[0]


def test_without_specs_nothing_can_be_concluded():
    assert compared(amp(Z, {}), amp(2 * Z, {})).verdict == "inconclusive"


def test_nothing_in_common_is_refused():
    with pytest.raises(InputError, match="no metric in common: the base has offset, and the new"):
        compared(amp(Z), revision({"nominal": {"gain": Z}}, {}))
    with pytest.raises(InputError, match="no corner in common"):
        compared(amp(Z), revision({"hot": {"offset": Z}, "cold": {"offset": Z}}, {}))


@pytest.fixture(scope="module")
def hostile():
    def named(scale):
        corners = {HOSTILE: {HOSTILE: scale * Z}, "- www.a.b #1": {HOSTILE: Z}}
        return revision(corners, {HOSTILE: (-2.5, 2.5)}, name=f"1. {HOSTILE}")

    return compared(named(1), named(1.3))


def test_junit_has_a_failing_case_for_each_regression(hostile):
    suite = ElementTree.fromstring(junit(hostile)).find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("5", "3")
    assert "margin of <script>alert(1)</script>" in suite[2].get("name")


def test_markdown_holds_no_markup_but_its_own(hostile):
    page = MarkdownIt("commonmark").enable("table").render(markdown(hostile))
    tree = ElementTree.fromstring(f"<body>{page}</body>")
    own = {
        "body",
        "h3",
        "h4",
        "ul",
        "li",
        "p",
        "strong",
        "table",
        "thead",
        "tbody",
        "tr",
        "th",
        "td",
    }
    assert {element.tag for element in tree.iter()} <= own
    cells = {cell.text.replace("\u2060", "") for cell in tree.iter("td") if cell.text}
    assert HOSTILE.replace("\x1b", "\ufffd") in cells
    assert "@all" not in page


def test_json_is_strict():
    found = compared(amp(Z), amp(np.where(Z > 0, np.nan, Z)))
    data = json.loads(json.dumps(found.to_json(), allow_nan=False))
    assert (data["verdict"], data["regression"], data["paired"]) == ("regression", True, True)


def test_a_flip_is_replayed_at_the_corner_that_was_compared():
    base = revision({"nominal": {"offset": Z}}, SPECS)
    new = revision({"nominal": {"offset": 1.2 * Z}, "hot": {"offset": 2 * Z}}, SPECS)
    found = contrast(base, replace(new, folder=Path("runs/new")), tolerance=0.1)
    assert "--corner nominal" in markdown(found)
