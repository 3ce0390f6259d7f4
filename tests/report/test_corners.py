"""A run's corners are told apart in the same way wherever they are shown."""

import pytest

from orchestrator import plot_histogram
from orchestrator.report.summary import ranked_corners
from orchestrator.report.verdict import headline
from tests.dividers import SIGMA, divider

pytestmark = pytest.mark.ngspice

CORNERS = {"high": {"parameters": {"supply": 2.0}}, "low": {"parameters": {"supply": 1.8}}}


def test_a_spec_that_never_fails_is_worst_where_it_has_least_room(tmp_path):
    specs = {"out": {"max": 1 + 4 * SIGMA}, "current": {"min": "0.5m"}}
    run = divider(tmp_path, corners=CORNERS, specs=specs, method="high-sigma")
    assert [ranked_corners(run, name)[0] for name in specs] == ["high", "low"]


def test_a_corner_keeps_its_colour_from_metric_to_metric(tmp_path):
    specs = {"out": {"max": 1.01}, "current": {"min": "0.9m"}}
    run = divider(tmp_path, corners=CORNERS, specs=specs, method={"samples": 40})
    one, other = (
        {
            stairs.get_label(): stairs.get_edgecolor()
            for stairs in plot_histogram(run, name).axes[0].patches
        }
        for name in specs
    )
    assert list(one) == list(other)[::-1]
    assert one == other and len(set(one.values())) == 2


def test_a_rare_event_run_says_what_it_sums_and_which_corner_it_draws(tmp_path):
    specs = {"out": {"max": 1 + 4 * SIGMA, "min": 0.9 - 4 * SIGMA}}
    run = divider(tmp_path, corners=CORNERS, specs=specs, method="high-sigma")
    assert headline(run).text.startswith("The failure probability, summed over 2 corners, is ")
    assert "Where the method searched at high." in (run.folder / "report.html").read_text()
