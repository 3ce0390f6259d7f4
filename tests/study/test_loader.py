import re

import pytest
from hypothesis import given, settings, strategies as st

from docs import study_reference
from orchestrator.errors import InputError
from orchestrator.study import Corner, Generator, Netlist, PythonCircuit, Study, load_study
from orchestrator.study.values import Amount
from tests.conftest import ROOT

FULL = """\
circuit: ../decks/pair.cir   # 2 µm wide
parameters: {vdd: 1.1, width: 2µ}
temperature: 27
analysis: [op]
corners:
  slow_hot: {temperature: 125, parameters: {vdd: 1.0}, sections: {tt_mm: ss_mm}}
variation:
  parameters:
    rload: {distribution: normal, sigma: 2%, truncate: 3}
  groups: {input_pair: [m1, m2]}
  devices:
    - match: ["m*"]
      levels:
        die: {sigma: {vth: 15m, l: 2%}, correlation: [[vth, l, 0.4]]}
metrics:
  offset: v(op) - v(on)
specs:
  offset: {min: -10m, max: 10mV}
target: {yield: 99%}
method: {name: monte-carlo, samples: 2k}
"""


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "pair.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_study(path)

    return load


def test_values_mean_what_a_designer_means(load, tmp_path):
    study = load(FULL)
    assert study.name == "pair"
    assert study.circuit == tmp_path.parent / "decks" / "pair.cir"
    assert study.parameters == {"vdd": 1.1, "width": 2e-6}
    assert study.variation.parameters["rload"].sigma == Amount(0.02, relative=True)
    assert (study.specs["offset"].min, study.specs["offset"].max) == (-0.01, 0.01)
    assert (study.target.failure, study.method.samples, study.seed) == (0.01, 2000, 1)


def test_scalars_follow_yaml_1_2(load):
    study = load("circuit: a.cir\nseed: 010\nparameters: {c: 1e-9, no: 1}\nmetrics: {on: off}\n")
    assert (study.seed, study.parameters) == (10, {"c": 1e-9, "no": 1})
    assert study.metrics == {"on": "off"}


@pytest.mark.parametrize(
    "saved",
    [
        FULL.encode("utf-8-sig"),
        FULL.encode("utf-16"),
        FULL.encode("utf-16-le"),
        FULL.replace("\n", "\r\n").encode("cp1252"),
        FULL.replace('"m*"', "\u201cm*\u201d").replace("-10m", "\u221210m"),
        FULL.replace("    - ", "    \u2013 ").replace("  offset", "\u00a0\u00a0offset"),
        re.sub(r"(?m)^( {2}| {4}(?=r))(?=\w)", lambda m: "\t" * (len(m[0]) // 2), FULL)
        .replace("    - match", "\t- match")
        .replace("      levels", "\t  levels")
        .replace("        die", "\t\t  die")
        .replace("temperature: 27", "temperature:\t27\t# hot"),
        "---\n" + FULL + "cluster:\n# nothing yet\n...\n",
    ],
    ids=["bom", "utf16", "utf16-bare", "windows", "quotes", "dashes", "tabs", "marks"],
)
def test_a_file_saved_another_way_is_the_same_study(load, saved):
    assert load(saved).to_json() == load(FULL).to_json()


@pytest.mark.parametrize(
    ("before", "after", "line", "said"),
    [
        ("specs:", "spec:", 17, "did you mean 'specs'"),
        ("samples: 2k", "sample: 2k", 20, "did you mean 'samples'"),
        ("monte-carlo", "montecarlo", 20, "did you mean 'monte-carlo'"),
        ("die:", "dei:", 14, "did you mean 'die'"),
        ("sections:", "section:", 6, "did you mean 'sections'"),
        ("samples: 2k", "samples: 2,000", 20, "comma"),
        ("samples: 2k", "samples: 0", 20, "greater than or equal to 1"),
        ("samples: 2k", "samples: 2.5", 20, "whole number"),
        ("samples: 2k", "divisions: 5", 20, "does not take 'divisions'"),
        ("max: 10mV", "max:10m", 18, "space after the colon"),
        ("max: 10mV", "max: 1M", 18, "ambiguous"),
        ("max: 10mV", "max: -1", 18, "above max"),
        ("max: 10mV", "max: .nan", 18, "not a number"),
        ("99%", "99", 19, "did you mean 99%"),
        ("vth: 15m", "vth: fifteen", 14, "levels.die.sigma.vth: 'fifteen' is not a number"),
        ("temperature: 27", "temperature: -300", 3, "greater than -273.15"),
        ("temperature: 27", "analysis: [ac]", 4, "given twice, first on line 3"),
        ('["m*"]', "[*.m1]", 12, "put quotes"),
        ("v(op) - v(on)", "@m1[id]", 16, "put quotes"),
        ("[op]", "[op", 4, "not valid YAML"),
        ("v(on)\n", "v(on)\n  OFFSET: v(op)\n", 17, "cannot tell this name from 'offset'"),
        ("  offset: {min: -10m, max: 10mV}\n", "", 18, "no specs"),
        ("../decks", "${NO_SUCH_ROOT}", 1, "NO_SUCH_ROOT"),
    ],
)
def test_a_mistake_gets_its_line_and_its_cause(load, before, after, line, said):
    with pytest.raises(InputError) as raised:
        load(FULL.replace(before, after))
    assert raised.value.place.file.endswith("pair.yaml")
    assert (raised.value.place.line, said in raised.value.cause) == (line, True), raised.value


def test_mistakes_in_several_sections_are_told_together(load):
    with pytest.raises(InputError, match=r"(?s)pair.yaml:3: .*pair.yaml:20: "):
        load(FULL.replace("27", "warm").replace("2k", "many"))


def test_aliases_and_merges_work_but_cannot_explode(load):
    study = load("circuit: a\ncorners:\n a: &hot {temperature: 125}\n b: {<<: *hot}\n")
    assert study.corners["b"].temperature == 125
    levels = [f"k{n + 1}: &k{n + 1} [{', '.join([f'*k{n}'] * 9)}]" for n in range(12)]
    for bomb in ("\n".join(["k0: &k0 [1]", *levels]), "a: &a [*a]", "a: &a {<<: *a}", "[" * 5000):
        with pytest.raises(InputError, match=r"aliases|deep|without end"):
            load(bomb)


def test_tabs_whose_width_decides_the_nesting_are_refused(load):
    with pytest.raises(InputError, match="ambiguous"):
        load("circuit: a\ncorners:\n  hot:\n\ttemperature: 125\n")


@settings(max_examples=150)
@given(
    st.integers(0, len(FULL)), st.integers(0, 9), st.text("{}[]:,-#&*!|>'\"\n\t a1%", max_size=3)
)
def test_any_damage_gives_a_study_or_a_message(load, at, cut, pasted):
    try:
        assert load(FULL[:at] + pasted + FULL[at + cut :]).circuit
    except InputError as error:
        assert error.place.file.endswith("pair.yaml")


def test_lists_in_a_corner_give_the_cross_product():
    slow = {"sections": {"tt": "ss"}, "temperature": [-40, 125], "parameters": {"v": [1, "1200m"]}}
    corners = Study(circuit="a", corners={"typical": None, "slow": slow}).corners
    names = ["slow_v=1_-40C", "slow_v=1_125C", "slow_v=1.2_-40C", "slow_v=1.2_125C"]
    assert list(corners) == ["typical", *names]
    assert corners[names[2]] == Corner(
        temperature=-40, parameters={"v": 1.2}, sections={"tt": "ss"}
    )


def test_corners_without_names_are_named_after_their_values():
    assert list(Study(circuit="a", corners={"temperature": [0, 85]}).corners) == ["0C", "85C"]
    listed = [{"name": "hot", "temperature": 125}, {"sections": {"tt": "ff"}}]
    assert list(Study(circuit="a", corners=listed).corners) == ["hot", "ff"]
    with pytest.raises(InputError, match="1,000"):
        Study(circuit="a", corners={"parameters": {name: [1, 2, 3] for name in "abcdefghijklm"}})


def test_a_prior_may_stand_in_the_method_or_beside_it(load, tmp_path):
    inside = load("circuit: a\nmethod: {name: scaled-sigma, prior: early}")
    beside = load("circuit: a\nmethod: scaled-sigma\nprior: early")
    assert inside.method == beside.method
    assert (inside.method.prior, inside.method.precision) == (tmp_path / "early", 0.1)


def test_a_plan_with_lots_sets_the_number_of_samples():
    variation = {"plan": {"lots": 4, "wafers": 3, "dies": 5}}
    assert Study(circuit="a", variation=variation).method.samples == 60
    assert Study(circuit="a", variation=variation, method={"samples": 7}).method.samples == 7


def test_a_study_survives_being_stored_and_revised(load):
    study = load(FULL)
    assert Study(**study.to_json()).to_json() == study.to_json()
    revised = study.revised(seed=3)
    assert revised.to_json() == study.to_json() | {"seed": 3}
    assert revised.place("specs", "Offset", "absent").line == 18


def test_a_circuit_from_python_is_a_generator_a_text_or_a_function():
    generated = load_study({"circuit": {"generator": "bit_cell", "rows": 4}}).circuit
    assert isinstance(generated, Generator) and generated.options == {"rows": 4}
    assert isinstance(Study(circuit="title\nr1 a 0 1k\n").circuit, Netlist)
    assert Study(circuit=print).circuit == PythonCircuit(print)
    with pytest.raises(InputError, match="'circuit' is required"):
        Study(seed=2)


@pytest.mark.parametrize("file", study_reference.FILES)
def test_the_reference_is_current(file):
    written = study_reference.FILES[file]()
    assert "| None |" not in written, "a key has no description"
    assert (ROOT / "docs/reference" / file).read_text("utf-8") == written, "run study_reference.py"


def test_the_examples_of_the_reference_are_valid(load):
    whole, corners = re.findall(r"(?s)```yaml\n(.*?)```", study_reference.page())
    assert "slow_vdd=1_-40C" in load(whole + corners).corners
