"""Metrics written in Python, and a sample's waveforms, against closed forms and ngspice's own."""

import functools
import json
import pickle
import threading

import numpy as np
import pytest
from typer.testing import CliRunner

import spiceyield as sy
from oracles.formula_model import Formula
from orchestrator.circuits.models import build_model, restore_model
from orchestrator.circuits.python_metrics import with_python_metrics
from orchestrator.circuits.user_code import freeze
from orchestrator.cli import app

pytestmark = [pytest.mark.ngspice, pytest.mark.usefixtures("no_report")]

DECK = """low-pass
vin in 0 dc 1 ac 1 pulse(0 1 0 1p 1p 1)
r1 in out {agauss(1k, 100, 1)}
c1 out 0 1n
r2 in 1 1k
r3 1 0 3k
.ac lin 3 100k 300k
.tran 20n 5u
.meas tran half when v(out)=0.5
.end
"""
MEASURE = """
from __future__ import annotations
import dataclasses, pathlib
import numpy as np
from levels import LEVEL

pathlib.Path(__file__).with_name("imported").touch()

@dataclasses.dataclass
class Crossing:
    time: float

def rise(waves):
    print("measuring")
    return Crossing(np.interp(LEVEL, waves["v(out)"], waves["time"])).time

if __name__ == "__main__":
    raise SystemExit("not as a script")
"""


@pytest.fixture
def written(tmp_path):
    (tmp_path / "measure.py").write_text(MEASURE)
    (tmp_path / "levels.py").write_text("LEVEL = 0.9\n")
    (tmp_path / "rc.cir").write_text(DECK)
    (path := tmp_path / "rc.yaml").write_text(
        "circuit: rc.cir\nmetrics:\n  rise: {python: measure.py:rise}\n"
        "specs: {rise: {max: 2.5u}}\nmethod: {samples: 20}\n"
    )
    return path


def study(**metrics):
    return {"circuit": DECK, "metrics": metrics, "method": {"samples": 20}}


def time_constants(run):
    return 1e-9 * (1000 + 100 * sy.points_of(run, None, range(run.summary.samples))[:, 0])


@pytest.mark.parametrize("engine", ["auto", "reload", "batch"])
def test_a_file_measures_beyond_the_decks_last_measurement(written, engine, capsys):
    run = sy.run(written, written.parent / "run", engine=engine, jobs=2)
    found, tau = run.samples().metrics, time_constants(run)
    assert run.summary.engine == engine.replace("auto", "in-place")
    assert found["rise"] == pytest.approx(tau * np.log(10), rel=1e-3)
    assert found["half"] == pytest.approx(tau * np.log(2), rel=1e-3)
    assert run.summary.failures == (found["rise"] > 2.5e-6).sum() > 0
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("engine", ["auto", "batch"])
def test_callables_and_the_names_of_signals(tmp_path, engine):
    def spoil(waves):
        waves["v(out)"][:] = 0
        return 0

    metrics = {
        "spoil": spoil,
        "gain": lambda waves: abs(waves["ac1.v(out)"][0]),
        "drop": {"python": lambda waves: waves["V(in, 1)"][-1]},
        "current": lambda waves: (waves["i(vin)"] + waves["v(in,out)"] / 1e3)[-1],
        "end": lambda waves: waves["tran.out"][-1],
    }
    run = sy.run(study(**metrics), tmp_path, jobs=1, engine=engine, samples=4)
    found, tau = run.samples().metrics, time_constants(run)
    assert found["gain"] == pytest.approx(1 / np.hypot(1, 2 * np.pi * 1e5 * tau))
    assert found["drop"] == pytest.approx([0.25] * 4)
    assert found["current"] == pytest.approx([-0.25e-3] * 4, rel=0.02)
    assert found["end"] == pytest.approx(-np.expm1(-5e-6 / tau), rel=1e-3)
    waves = sy.waveforms(tmp_path, 3)
    assert waves["v(out)"][-1] == pytest.approx(found["end"][3])
    assert waves["ac1.frequency"].tolist() == [1e5, 2e5, 3e5]
    with pytest.raises(KeyError, match=r"write 'ac1.frequency'"):
        waves["frequency"]


def test_an_exception_makes_that_samples_metric_missing(tmp_path):
    def fast(waves):
        if np.interp(1e-6, waves["time"], waves["v(out)"]) < 0.6:
            raise ValueError("too slow")
        return 1

    run = sy.run(study(fast=fast) | {"specs": {"fast": {"min": 0}}}, tmp_path, jobs=1)
    samples, slow = run.samples(), -np.expm1(-1e-6 / time_constants(run)) < 0.6
    assert 0 < slow.sum() == run.summary.missing == run.summary.failures < 20
    assert (samples.status == sy.Status.MISSING).tolist() == slow.tolist()
    assert set(samples.notes.values()) == {"fast: ValueError: too slow"}
    assert np.isfinite(samples.metrics["half"]).all()
    assert any("too slow" in warning for warning in run.summary.warnings)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda waves: waves["v(outt)"], "did you mean 'out'"),
        (lambda waves: waves["time"], "values, not one"),
        (lambda waves: None, "None, which is not a real number"),
        (lambda waves: 1j, "not a real number"),
        (lambda: 1, "TypeError"),
        (lambda waves: exit(1), "SystemExit"),
    ],
)
def test_check_says_why_the_nominal_has_no_value(function, words):
    found = sy.check(study(m=function))
    assert found.corners["nominal"].nominal["m"] is None and words in found.warnings[0]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("def rise", "def rises", "no function 'rise'; did you mean 'rises'"),
        ("def rise(waves):", "def rise(waves)", r"measure.py:13: .*not valid Python"),
        ("from levels", "from absent", r"rc.yaml:3: .*ModuleNotFoundError.*\(measure.py:5\)"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused(written, old, new, words):
    written.with_name("measure.py").write_text(MEASURE.replace(old, new))
    with pytest.raises(sy.InputError, match=words):
        sy.check(written)


def test_only_simulating_runs_the_python_and_check_names_it(written):
    folder, mark = written.parent, written.with_name("imported")
    sy.load_study(written)
    assert not mark.exists()
    printed = CliRunner().invoke(app, ["check", str(written)]).stdout
    assert f"Runs Python for rise: {folder / 'measure.py'}:rise" in printed
    sy.run(written, folder / "run", jobs=1)
    mark.unlink()
    run = sy.open_run(folder / "run")
    sy.compare(sy.save_baseline(run, folder / "base.json"), run)
    sy.replay(run, folder / "one.cir", worst="rise")
    assert str(run) and run.table(inputs=True) and sy.waveforms(run, 0) and sy.attribute(run)
    (folder / "run" / "summary.json").unlink()
    assert sy.status(run).simulations == 20
    assert not mark.exists()


def test_the_source_and_its_neighbours_are_the_identity_and_are_frozen(written):
    run = sy.run(written, written.parent / "run", jobs=1)
    written.with_name("levels.py").write_text("LEVEL = 0.8\n")
    with pytest.raises(sy.InputError, match="another circuit"):
        sy.run(written, written.parent / "run")
    written.with_name("measure.py").unlink()
    with sy.open_circuit(run.folder) as circuit:
        assert circuit([0])["rise"] == pytest.approx(1e-6 * np.log(10), rel=1e-3)


def identity(source):
    """Of the `f` that a notebook's cell defines, under a name that no other cell has."""
    names = {"__name__": "__main__", "np": np, "functools": functools}
    exec(compile(source, f"<cell {np.random.default_rng().random()}>", "exec"), names)
    return freeze(sy.load_study(study(m=names["f"])).metrics["m"]).identity


@pytest.mark.parametrize(
    "source",
    [
        "def f(w): return w['out'].max() * 7",
        "k = 7\ndef f(w): return [k for _ in w]",
        "def g(): return 7\ndef f(w): return g() + f(w)",
        "def f(w, k=np.arange(7)): return k",
        "f = (lambda k: lambda w: k)(7)",
        "f = functools.partial(np.full, 7)",
        "@functools.cache\ndef g(): return 7\nf = lambda w: g()",
        "class C:\n  def __call__(self, w): return self.g()\n  def g(self): return 7\nf = C()",
        "class C:\n  def __init__(self): self.k = 7\nf = lambda w: C().k",
        "class C:\n  @staticmethod\n  def g(): return 7\nf = lambda w: C.g()",
    ],
)
def test_a_callables_identity_is_all_that_it_reaches(source):
    assert identity(source) == identity(f"# moved\n{source}") != identity(source.replace("7", "8"))


def test_a_callable_travels_or_is_refused(tmp_path):
    level = np.float64(0.9)
    keys = study(rise=lambda waves: np.interp(level, waves["out"], waves["time"]))
    model = build_model(sy.load_study(keys))
    stored = json.loads(json.dumps(model.to_json()))
    for copy in (model, restore_model(stored), pickle.loads(pickle.dumps(model))):
        assert copy.simulate(np.zeros((1, 1))).values[0, 1] == pytest.approx(2.3026e-6, rel=1e-3)
        copy.close()
    lock = threading.Lock()
    keys = study(m=lambda waves: lock.locked())
    assert sy.check(keys).corners["nominal"].nominal["m"] == 0
    with pytest.raises(sy.InputError, match="cannot leave the Python session"):
        sy.submit(keys, tmp_path, dry_run=True)


def test_a_gate_model_has_no_waveforms():
    with pytest.raises(sy.InputError, match="fidelity: transistor"):
        with_python_metrics(sy.load_study(study(m=len)), lambda study: Formula())


@pytest.mark.slurm
@pytest.mark.xdist_group("slurm")
def test_a_cluster_runs_the_frozen_source(slurm, written):
    local = sy.run(written, written.parent / "local", jobs=1)
    sy.submit(written, written.parent / "queued", cluster={"tasks": 1})
    for name in ("measure.py", "levels.py"):
        written.with_name(name).unlink()
    assert sy.wait(written.parent / "queued").table() == local.table()
