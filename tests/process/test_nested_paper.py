"""The findings of Gibson et al., on the bundled studies in ngspice."""

import numpy as np
import pytest

from orchestrator import run
from orchestrator.files.bundled import bundled

pytestmark = [pytest.mark.ngspice, pytest.mark.usefixtures("no_report")]


@pytest.fixture
def offsets(tmp_path):
    def simulate(name, samples=None):
        study = bundled("configs") / f"diff_pair_{name}.yaml"
        return run(study, tmp_path / name, samples=samples, jobs=1).samples().metrics["offset"]

    return simulate


def test_the_offset_follows_the_root_of_the_device_level_variance_alone(offsets):
    left = {"shared_10": 0.9, "shared_50": 0.5, "shared_90": 0.1}
    left |= {"cut_circuit": 0.5, "cut_device": 0.05}
    unmatched = offsets("shared_00", 100).std()
    found = {name: (offsets(name, 100).std() / unmatched) ** 2 for name in left}
    assert found == pytest.approx(left, rel=0.05)


def test_finer_grids_approach_the_reference(offsets):
    reference = np.sort(offsets("reference", 4000))
    limits = np.linspace(-3, 3, 200) * reference.std()
    gaps = []
    for count in (16, 625, 2401):
        grid = np.sort(offsets(f"grid_{count}"))
        assert len(grid) == count
        assert grid.std() < reference.std()
        curves = [np.searchsorted(each, limits) / len(each) for each in (grid, reference)]
        gaps.append(np.abs(curves[0] - curves[1]).mean())
    assert gaps == sorted(gaps, reverse=True)
    assert gaps[-1] < gaps[0] / 3
