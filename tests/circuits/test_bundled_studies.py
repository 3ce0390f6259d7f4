import pytest

from orchestrator.circuits.models import build_model
from orchestrator.files.bundled import bundled
from orchestrator.study import load_study

pytestmark = pytest.mark.ngspice

VARIABLES = {
    "diff_pair": 10,
    "comparator_offset": 11,
    "sense_amp": 68,
    "sense_amp_revised": 68,
    "sense_amp_large": 536,
    "sense_amp_large_tuned": 552,
    "sram_schematic": 512,
    "sram_layout": 512,
    "sram_high_sigma": 512,
    "sram_bit_cell": 24,
}


def nominal_in_spec(name):
    study = load_study(bundled("configs") / f"{name}.yaml")
    model = build_model(study, next(iter(study.conditions.values())))
    model.close()
    assert model.about.engine == "in-place"
    assert study.specs
    for metric, spec in study.specs.items():
        assert spec.min is None or model.about.nominal[metric] >= spec.min
        assert spec.max is None or model.about.nominal[metric] <= spec.max
    return model.about


@pytest.mark.parametrize("name", VARIABLES)
def test_on_the_embedded_card(name):
    assert len(nominal_in_spec(name).variables) == VARIABLES[name]


@pytest.mark.parametrize(
    "name", ["gf180_ota", "gf180_sense_amp", "sky130_mirror", "sky130_bit_cell"]
)
def test_on_a_pdk(name, pdk):
    pdk(name.partition("_")[0])
    assert nominal_in_spec(name).variables
