"""A deck whose output is exactly normal, run from the study to the summary."""

import io
from functools import reduce

import numpy as np
import pytest
from rich.console import Console
from scipy.special import ndtr

import orchestrator
from orchestrator.errors import InputError
from orchestrator.report.terminal import print_summary

pytestmark = pytest.mark.usefixtures("no_report")

DECK = """two sources in series, whose sum has a sigma of 50 mV
v1 a 0 dc {agauss(1, 0.03, 1)}
v2 out a dc {agauss(0, 0.04, 1)}
r1 out 0 {agauss(1k, 10, 1)}
.op
.end
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "sum.cir").write_text(DECK)

    def at(sigmas, **method):
        specs = {"out": {"min": 1 - 0.05 * sigmas, "max": 1 + 0.05 * sigmas}}
        circuit, metrics = str(tmp_path / "sum.cir"), {"out": "v(out)"}
        return {"circuit": circuit, "metrics": metrics, "specs": specs, "method": method}

    return at


def test_six_sigma_on_both_sides_against_the_closed_form(study, tmp_path):
    run = orchestrator.run(study(6, name="high-sigma", cells=10**6), tmp_path / "run", jobs=1)
    summary = run.summary
    assert summary.failure.estimate == pytest.approx(2 * ndtr(-6), rel=0.35)
    assert summary.simulations <= 2500
    assert summary.metrics["out"].std == pytest.approx(0.05, rel=0.3)
    worst = [region["sample"] for region in summary.details["regions"]]
    assert np.sort(run.samples().metrics["out"][worst]) == pytest.approx([0.7, 1.3], abs=0.007)
    with pytest.raises(InputError, match="scaled-sigma run"):
        orchestrator.run(study(4, name="scaled-sigma", prior=str(run.folder)), tmp_path / "next")


def test_an_earlier_run_is_the_prior_of_the_next(study, tmp_path):
    method = {"name": "scaled-sigma", "samples": 3000}
    first = orchestrator.run(study(3.3, **method), tmp_path / "first", jobs=1)
    second = orchestrator.run(study(3.6, prior=str(first.folder), **method), tmp_path / "b", jobs=1)
    failure, prior = second.summary.failure, second.summary.details["prior"]
    assert prior["used"]
    assert failure.high / failure.low < prior["without"]["high"] / prior["without"]["low"]
    assert failure.low / 2 < 2 * ndtr(-3.6) < 2 * failure.high


def test_an_array_s_regions_are_counted_and_only_the_first_are_listed(tmp_path):
    cells = range(12)
    worst = reduce(lambda rest, cell: f"max(v(c{cell}), {rest})", cells, "-9")
    sources = "".join(f"v{cell} c{cell} 0 dc {{agauss(0, 1, 1)}}\n" for cell in cells)
    deck = f"the worst of twelve cells\n{sources}b1 out 0 v={worst}\n.op\n.end\n"
    keys = {"metrics": {"out": "v(out)"}, "specs": {"out": {"max": 5}}, "method": "high-sigma"}
    run = orchestrator.run({"circuit": {"text": deck}, **keys}, tmp_path, jobs=1)
    assert run.summary.failure.estimate == pytest.approx(12 * ndtr(-5), rel=0.35)
    print_summary(run, console := Console(file=io.StringIO(), width=200))
    shown = console.file.getvalue()
    assert "failure regions 12" in shown and "all others" in shown
    assert "The search rules out" in shown
    assert shown.count("out > 5") == 8
