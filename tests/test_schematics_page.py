"""The page for users of xschem, KiCad and LTspice gives the right yields."""

import re
from pathlib import Path

import numpy as np
import pytest

from orchestrator import run

PAGE = (Path(__file__).parent.parent / "docs" / "schematics.md").read_text()
SAMPLES = 1000

pytestmark = pytest.mark.ngspice


@pytest.fixture
def summary_of(tmp_path, no_report):
    for text in re.findall(r"^```\w+\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE):
        (tmp_path / text.split()[1]).write_text(text)
    return lambda study: run(tmp_path / study, tmp_path / "run", samples=SAMPLES, jobs=1).summary


def late_filters():
    r, c = np.meshgrid(*(1 + tolerance * np.linspace(-1, 1, 801) for tolerance in (0.05, 0.1)))
    return np.mean(1e-3 * r * c * np.log(2) > 750e-6)


@pytest.mark.parametrize(("study", "exact"), [("divider", 0.8**2 / 4), ("filter", late_filters())])
def test_part_tolerances_against_theory(summary_of, study, exact):
    found = summary_of(f"{study}.yaml").failure.estimate
    assert found == pytest.approx(exact, abs=3.3 * np.sqrt(exact * (1 - exact) / SAMPLES))


def test_an_xschem_netlist_from_another_machine_gets_its_mismatch(summary_of, pdk):
    pdk("sky130")
    found = summary_of("mirror.yaml")
    assert found.variables == 2
    assert 0 < found.failure.estimate < 0.5
