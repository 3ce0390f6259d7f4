"""The public functions take what Python's own libraries would, and refuse the rest clearly."""

import inspect
import pickle
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import orchestrator
import spiceyield as sy
from tests.dividers import study

pytestmark = pytest.mark.usefixtures("no_report")

FUNCTIONS = [name for name in sy.__all__ if not isinstance(getattr(sy, name), type)]


def stage(rows):
    x = np.random.default_rng(rows).normal(size=(rows, 3))
    return {"vin": x[:, 0], "load": x[:, 1], "gain": 2 * x[:, 0] - x[:, 1] + 0.1 * x[:, 2]}


def wafers():
    vth = 0.4 + 0.01 * np.random.default_rng(0).normal(size=80)
    return {"wafer": np.repeat(np.arange(8), 10), "die": np.tile(np.arange(10), 8), "vth": vth}


def test_both_packages_have_the_same_names_and_import_nothing_heavy():
    assert sy.__version__ == orchestrator.__version__ == metadata.version("spiceyield")
    assert all(getattr(sy, name) is getattr(orchestrator, name) for name in orchestrator.__all__)
    assert pickle.loads(pickle.dumps(sy.run)) is sy.run
    heavy = {"numpy", "pydantic", "pandas", "IPython", "matplotlib"}
    code = f"import sys, spiceyield, orchestrator.cli; print(sys.modules.keys() & {heavy})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_pandas_and_jupyter_are_optional(tmp_path):
    code = (
        "import sys, spiceyield as sy\n"
        "class Absent:\n  def find_spec(name, *_):\n"
        "    if name in ('pandas', 'IPython'): raise ModuleNotFoundError(name)\n"
        "sys.meta_path.insert(0, Absent)\n"
        f"run = sy.run({study(method={'samples': 5})}, {str(tmp_path)!r}, jobs=1, progress=True)\n"
        "print(run.table().num_rows, 'table' in run._repr_html_())"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.stdout, "5/5 samples" in done.stderr) == ("5 True\n", True), done.stderr


def test_one_string_is_one_name_and_not_its_letters(ran, tmp_path):
    assert sy.fit_process(wafers(), match="mn*", relative="vth").match == ("mn*",)
    [(column, _)] = sy.fuse_mean(stage(99), stage(9), metrics="gain").means
    assert column.metric == "gain"
    assert sy.fuse_model(stage(99), stage(9), metric="gain", inputs="vin").inputs == ("vin",)
    sy.replay(ran, tmp_path / "a.cir", sample=1, plot=tmp_path / "a.svg", signals="out")
    assert ">out<" in (tmp_path / "a.svg").read_text()
    [quantile] = sy.fuse_density(stage(99), stage(9), metric="gain", quantiles=0.5).quantiles
    assert quantile.level == 0.5


@pytest.mark.parametrize(
    "form", [lambda run: run, lambda run: run.folder, lambda run: str(run.folder)]
)
def test_a_run_and_its_path_are_alike(ran, form):
    assert sy.attribute(form(ran)).keys() == {"out", "current"}
    assert sy.points_of(form(ran), None, np.arange(2)).shape == (2, 3)
    assert sy.points_of(form(ran), None, np.int32(1)).shape == (1, 3)
    assert (sy.status(form(ran)).state, sy.cancel(form(ran))) == ("complete", 0)
    assert sy.load_study(study(prior=form(ran))).method.prior == ran.folder
    assert sy.equivalent_covariance(form(ran)).covariance.shape == (3, 3)


@pytest.mark.parametrize("count", [np.int64(50), 5e1, np.float32(50), np.array(50)])
def test_any_whole_number_is_a_count(tmp_path, count):
    run = sy.run(study(), tmp_path, samples=count, seed=np.uint8(3), jobs=np.int64(1))
    assert (run.summary.samples, sy.open_run(tmp_path).study.seed) == (50, 3)


def test_numpy_numbers_in_a_study_and_in_counts():
    keys = {"method": {"samples": np.int64(7)}, "specs": {"out": {"max": np.float32(2)}}}
    loaded = sy.load_study(study(parameters={"supply": np.float64(1)}, **keys))
    assert (loaded.method.samples, loaded.specs["out"].max) == (7, 2)
    plain = sy.fuse_yield(0.875, (16, 20)).result
    assert sy.fuse_yield(np.float32(0.875), np.array([16, 20])).result == plain


def test_a_mapping_is_a_spec_or_a_study(tmp_path):
    early, late = stage(99), stage(9)
    by_mapping = sy.fuse_yield(early, late, limits={"gain": {"max": 3}})
    assert by_mapping == sy.fuse_yield(early, late, limits={"gain": sy.Spec(max=3)})
    assert (
        sy.fuse_density(early, late, metric="gain", limits={"min": "500m"}).within.limits.min == 0.5
    )
    with pytest.raises(sy.InputError, match=r"limits.gain.*did you mean 'max'"):
        sy.fuse_yield(early, late, limits={"gain": {"maxi": 3}})
    found = sy.joint(study(), samples=60, out=str(tmp_path / "text"), jobs=1)
    assert found.simulations == 60 and any((tmp_path / "text").iterdir())


@pytest.mark.parametrize(
    "frame", [pd.DataFrame, pa.table, lambda it: pd.DataFrame(it).to_records(index=False)]
)
def test_a_data_frame_is_a_table(frame, tmp_path):
    early, late = stage(99), stage(9)
    model = sy.fuse_model(frame(early), frame(late), metric="gain")
    assert model.to_json() == sy.fuse_model(early, late, metric="gain").to_json()
    sy.save_model(model, str(tmp_path / "model.json"))
    assert len(sy.apply_model(tmp_path / "model.json", frame(late)).values) == 9
    assert sy.joint(frame(early), maximum={"vin": 1, "gain": np.float32(2)}).rows == 99
    assert sy.fit_process(frame(wafers())).to_json() == sy.fit_process(wafers()).to_json()


def test_what_pandas_adds_to_a_table_is_understood(ran):
    indexed = pd.DataFrame(wafers()).set_index(["wafer", "die"])
    assert sy.fit_process(indexed).to_json() == sy.fit_process(wafers()).to_json()
    late = pd.DataFrame({"gain": pd.array([1.0, None, 5.0], "Float64"), "note": ["a", None, "b"]})
    assert sy.fuse_yield(0.5, late, limits={"gain": {"max": 3}}).result.passed == 1
    passed = sy.fuse_yield(0.9, ran.table().to_pandas()).result.passed
    assert passed == ran.summary.samples - ran.summary.failures


@pytest.mark.parametrize(
    "keys", [{"samples": 1.5}, {"samples": True}, {"seed": np.nan}, {"jobs": "all"}, {"out": 3}]
)
def test_the_error_names_the_argument(keys):
    with pytest.raises(sy.InputError, match=f"'{next(iter(keys))}' must be a "):
        sy.run(study(), **keys)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_anything_else_is_an_input_error(name, ran, tmp_path, monkeypatch):
    """Each argument in turn is nonsense, among others that are right."""
    monkeypatch.chdir(tmp_path)
    function = getattr(sy, name)
    right = {"run": ran, "study": study(), "early": ran, "late": ran, "source": ran, "corner": None}
    right |= {"base": ran, "new": ran, "file": "a.csv", "out": "a", "indices": [0], "sample": 0}
    right |= {"function": lambda x: {"y": x[:, 0]}, "variables": 1, "specs": {"y": {"max": 1}}}
    parameters = inspect.signature(function).parameters
    needed = {key: right.get(key, "a") for key, it in parameters.items() if it.default is it.empty}
    for key in parameters:
        for nonsense in (object(), b"bytes", [[object()]]):
            with pytest.raises(sy.InputError):
                function(**needed | {key: nonsense})
    assert not list(Path().iterdir())
