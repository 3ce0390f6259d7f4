from dataclasses import replace

import numpy as np
import pytest

import orchestrator
from oracles.divider import write_divider
from oracles.formula_model import Formula
from orchestrator.circuits.models import build_model, restore_model
from orchestrator.execution.fitness import UnfitError, require_fit
from orchestrator.model import Rows

FROM_A_FILE = """\
a source that reads a file
a1 %v([in]) wave
.model wave filesource (file="wave.txt" amploffset=[0] amplscale=[1])
r1 in out {agauss(1k, 30, 3)}
r2 out 0 1k
.tran 1u 10u
.meas tran top max v(out)
.end
"""


class Elsewhere(Formula):
    """Compiled as a `Formula`, and simulated by `there`, from that formula's `y`."""

    def __init__(self, there):
        super().__init__()
        self.there = there

    def simulate(self, points):
        rows = super().simulate(points)
        return Rows(np.column_stack([self.there(rows.values[:, 0]), points[:, -1]]), rows.status)


@pytest.mark.parametrize("there", [lambda y: y + 1e-12, lambda y: np.sign(y + 1e-15)])
def test_rounding_at_zero_or_at_a_tipping_point_is_no_fault(there):
    require_fit(Elsewhere(there), "n7")


@pytest.mark.parametrize(
    ("there", "found"), [(lambda y: y + 0.01, "0.01"), (lambda y: y * np.nan, "no value")]
)
def test_a_hundredth_of_a_sigma_or_a_missing_value_is(there, found):
    with pytest.raises(UnfitError, match=f"n7 gives {found} for the nominal y, not 0"):
        require_fit(Elsewhere(there), "n7")


def test_another_ngspice_is_named_although_its_nominal_values_agree(tmp_path):
    model = build_model(orchestrator.load_study(write_divider(tmp_path)))
    require_fit(model, "n7")
    ours, model.about = model.running_version, replace(model.about, versions={"ngspice": "26"})
    with pytest.raises(UnfitError, match=f"n7 has ngspice {ours}, .* compiled with 26"):
        require_fit(model, "n7")


@pytest.mark.ngspice
def test_a_file_that_ngspice_opens_by_itself_must_be_the_same(tmp_path):
    (tmp_path / "wave.txt").write_text("0 0\n5e-6 2\n2e-5 2\n")
    (tmp_path / "deck.cir").write_text(FROM_A_FILE)
    frozen = build_model(orchestrator.load_study({"circuit": tmp_path / "deck.cir"})).to_json()
    require_fit(restore_model(frozen), "n7")
    (tmp_path / "wave.txt").write_text("0 0\n6e-6 2\n2e-5 2\n")
    with pytest.raises(UnfitError, match="n7 has another version of"):
        require_fit(restore_model(frozen), "n7")
    (tmp_path / "wave.txt").unlink()
    with pytest.raises(UnfitError, match="n7 lacks"):
        require_fit(restore_model(frozen), "n7")
