"""A deck whose output is exactly normal, run from the study to the summary."""

import numpy as np
import pytest
from scipy.special import ndtr

import orchestrator
from orchestrator.errors import InputError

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
