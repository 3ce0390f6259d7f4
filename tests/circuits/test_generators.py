import pytest

from orchestrator.circuits.generators import generate, with_default_variation
from orchestrator.circuits.models import build_model, restore_model
from orchestrator.errors import InputError
from orchestrator.study import Study, load_study
from tests.circuits.bench import generated, measured


@pytest.mark.parametrize(
    ("lines", "line", "words"),
    [
        (["generator: sense_amplifier"], 2, "did you mean 'sense_amp'"),
        (["generator: pll"], 2, "there are bit_cell, "),
        (["generator: sram_read_path", "row: 4"], 3, "did you mean 'rows'"),
        (["generator: sram_read_path", "rows: 0"], 3, "circuit.rows: must be greater"),
        (["generator: sram_read_path", "rows: 2.5"], 3, "whole number"),
        (["generator: sram_read_path", "view: layuot"], 3, "did you mean 'layout'"),
        (["generator: sense_amp", "fingers:", "  inptu: 3"], 4, "did you mean 'input'"),
        (["generator: bit_cell", "cell: {access: 130}"], 3, "circuit.cell.access"),
        (["generator: bit_cell", "models: {pdk: sky13}"], 3, "did you mean 'sky130'"),
        (["generator: bit_cell", "pdk: ihp", "models: {pdk: gf180}"], 3, "given twice"),
        (["generator: bit_cell", "models: gf180"], 3, "spiceyield pdk install gf180"),
        (["generator: bit_cell", "models: {nmos: nfet}"], 3, "need a 'library' or an 'include'"),
        (["generator: bit_cell", "models: {library: x.lib}"], 3, "'section' together"),
        (["generator: bit_cell", "models:", "  include: gone.lib"], 4, "no such file"),
        (["generator: bit_cell", "models:", "  include: ${UNSET_ROOT}/x"], 4, "UNSET_ROOT"),
    ],
)
def test_a_mistake_is_told_with_its_line(tmp_path, home, lines, line, words):
    path = tmp_path / "study.yaml"
    path.write_text("\n  ".join(["circuit:", *lines]))
    with pytest.raises(InputError, match=words) as caught:
        build_model(load_study(path))
    assert str(caught.value.place) == f"{path}:{line}"


@pytest.mark.ngspice
@pytest.mark.parametrize(
    ("name", "transistors"), [("bit_cell", 6), ("sense_amp", 17), ("sram_read_path", 44)]
)
def test_every_transistor_and_the_supply_vary_in_place(name, transistors):
    options = {"rows": 2} if name == "sram_read_path" else {}
    variation = {"parameters": {"vdd": {"sigma": "2%"}}}
    model = build_model(Study(circuit={"generator": name, **options}, variation=variation))
    restored = restore_model(model.to_json())
    model.close()
    restored.close()
    about = model.about
    assert about.engine == "in-place"
    assert not about.warnings
    assert None not in about.nominal.values()
    assert len(about.variables) == 4 * transistors + 1
    assert restored.about.identity == about.identity


def test_the_default_mismatch_gives_way_to_the_users_own(tmp_path):
    def devices(models=None, **variation):
        study = Study(circuit={"generator": "bit_cell", "models": models}, variation=variation)
        return [entry.match for entry in with_default_variation(study).variation.devices]

    (tmp_path / "own.lib").write_text("* models\n")
    own = [{"match": ["mup*"], "levels": {"device": {"sigma": {"vth": "1m"}}}}]
    assert devices() == devices(parameters={"vdd": {"sigma": "1%"}}) == [("m*",)]
    assert devices(devices=own) == [("mup*",)]
    assert devices(netlist=False) == devices({"include": tmp_path / "own.lib"}) == []


@pytest.mark.ngspice
def test_other_models_are_found_from_the_study_file(tmp_path):
    (tmp_path / "square_law.lib").write_text(
        ".model n1 nmos level=1 vto=0.7 kp=100u lambda=0.02\n"
        ".model p1 pmos level=1 vto=-0.7 kp=40u lambda=0.02\n"
    )
    (tmp_path / "study.yaml").write_text(
        "circuit:\n  generator: bit_cell\n"
        "  models: {include: square_law.lib, nmos: n1, pmos: p1, length: 1u, supply: 5}\n"
    )
    deck = generate(load_study(tmp_path / "study.yaml"))
    assert "n1 w=4000n l=1000n" in deck
    assert measured(tmp_path, deck)["read_snm"] > 0.1


def test_a_pdk_gives_defaults_that_models_may_change(pdk):
    pdk("sky130")
    deck = generated("bit_cell", pdk="sky130", models={"section": "ss_mm", "length": "500n"})
    assert 'sky130.lib.spice" ss_mm' in deck
    assert "sky130_fd_pr__nfet_01v8 w=2 l=0.5" in deck


@pytest.mark.ngspice
def test_the_read_path_works_in_a_pdks_subcircuits(tmp_path, pdk):
    models = {
        "include": pdk("gf180/design.ngspice"),
        "library": pdk("gf180/sm141064.ngspice"),
        "section": "typical",
        "nmos": "nfet_03v3",
        "pmos": "pfet_03v3",
        "subcircuits": True,
        "length": "280n",
        "supply": 3.3,
    }
    found = measured(tmp_path, generated("sram_read_path", rows=2, models=models))
    assert found["correct"] == 1
    assert found["swing"] > 0.1
