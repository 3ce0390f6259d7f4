"""No run may be lost for want of a report, however odd its numbers or early its end."""

from dataclasses import dataclass

import numpy as np
import pytest

from oracles.formula_model import Formula, run_formula
from orchestrator import SimulationError
from orchestrator.commands.run import Interrupted
from orchestrator.model import Rows
from orchestrator.report.verdict import headline

pytestmark = pytest.mark.filterwarnings("error")

SHAPES = {
    "huge": lambda y: 1e120 * y,
    "tiny": lambda y: 1e-120 * y,
    "a ripple on a constant": lambda y: 1.1 + 1e-11 * y,
    "rounding noise": lambda y: 1.1 + 2e-16 * y,
    "thirty decades": lambda y: np.exp(12 * y),
    "one wild value": lambda y: np.where(y > 2, 1e30, y),
    "mostly zero": lambda y: np.where(y > 2, y, 0.0),
    "stepped": lambda y: np.round(y),
    "seldom measured": lambda y: np.where(y > 2, y, np.nan),
}


@dataclass
class Shaped(Formula):
    shape: str = "huge"

    def simulate(self, points):
        values = super().simulate(points).values
        values[:, 0] = SHAPES[self.shape](values[:, 0])
        return Rows(values, np.isnan(values[:, 0]).astype(np.int8))


@pytest.mark.parametrize("shape", SHAPES)
def test_any_shape_of_metric_is_drawn(tmp_path, shape):
    run = run_formula(tmp_path, Shaped(shape=shape), method={"samples": 200})
    page = (tmp_path / "report.html").read_text()
    assert headline(run).text in page
    assert len(page) < 300_000


@pytest.mark.parametrize("method", ["monte-carlo", "high-sigma"])
@pytest.mark.parametrize("after", [0, 100])
def test_an_interrupted_run_has_its_report(tmp_path, method, after):
    def interrupt(simulated):
        if simulated >= after:
            raise KeyboardInterrupt

    corners = {"first": Formula(before=interrupt), "second": Formula(0.1)}
    with pytest.raises(Interrupted):
        run_formula(tmp_path, corners, method={"name": method, "samples": 5000})
    assert ">Incomplete run: " in (tmp_path / "report.html").read_text()


def test_errors_are_grouped_by_their_message(tmp_path):
    model = Formula(status_of=lambda points: 2 * (points[:, 2] > 1))
    run = run_formula(tmp_path, model, method={"samples": 200})
    errors = (tmp_path / "report.html").read_text().split("<h2>Simulator errors")[1]
    assert errors.count("singular matrix") == 1
    assert f">{run.summary.errors}<" in errors


def test_a_run_in_which_nothing_simulates_claims_no_success(tmp_path):
    with pytest.raises(SimulationError):
        run_formula(tmp_path, Formula(status_of=lambda points: np.full(len(points), 2)))
    assert "Every sample was simulated" not in (tmp_path / "report.html").read_text()
