import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from scipy.special import ndtr
from typer.testing import CliRunner

import orchestrator
from oracles.divider import DECK, SIGMA, STUDY, write_divider
from oracles.formula_model import same_rows
from orchestrator.cli import app
from orchestrator.cli.progress import describe
from orchestrator.sampling.progress import Progress


@pytest.fixture
def spiceyield(tmp_path, monkeypatch):
    """Runs a command in this process, from a folder that holds the divider."""
    monkeypatch.chdir(write_divider(tmp_path).parent)
    return lambda *words: CliRunner().invoke(app, words, catch_exceptions=False)


def test_a_run_prints_the_yield_of_theory_and_opens_without_its_files(spiceyield):
    done = spiceyield("run", "divider.yaml")
    assert done.exit_code == 0
    assert "1,000/1,000 samples" in done.stderr and "runs/divider/report.html" in done.stdout
    Path("divider.cir").unlink()
    Path("divider.yaml").unlink()
    Path("runs/divider").rename("moved")
    failure = json.loads(Path("moved/summary.json").read_text())["failure"]
    assert failure["estimate"] == pytest.approx(ndtr(-0.01 / SIGMA), abs=0.03)
    assert "vout" in Path("moved/report.html").read_text()
    assert spiceyield("export", "moved", "rows.csv").exit_code == 0
    assert Path("rows.csv").read_text().startswith("sample,corner,status,passed,vout\n0,nominal,ok")
    assert "complete" in spiceyield("status", "moved").stdout


@pytest.mark.usefixtures("no_report")
def test_one_job_gives_the_rows_of_two_and_a_missed_target_exits_with_1(spiceyield):
    write_divider(Path(), "target: {yield: 99%}\ncorners: {parameters: {vdd: [1.9, 2]}}\n")
    for jobs in "12":
        assert spiceyield("run", "divider.yaml", "--jobs", jobs, "--out", jobs).exit_code == 1
    one, two = orchestrator.open_run("1"), orchestrator.open_run("2")
    assert same_rows(one, two)
    low, high = (one.samples(corner).metrics["vout"] for corner in one.corners)
    assert low == pytest.approx(0.95 * high)
    assert one.summary.worst_corner == "vdd=2"


@pytest.mark.usefixtures("no_report")
def test_a_comment_keeps_the_results_and_a_new_value_does_not(spiceyield):
    spiceyield("run", "divider.yaml", "--samples", "20")
    Path("divider.cir").write_text(DECK.replace(".op", "* a remark\n.op"))
    assert "20 samples were stored" in spiceyield("run", "divider.yaml", "--samples", "30").stderr
    Path("divider.cir").write_text(DECK.replace("vdd=2", "vdd=3"))
    refused = spiceyield("run", "divider.yaml", "--out", "runs/divider")
    assert (refused.exit_code, "another --out" in refused.stderr) == (2, True)
    assert "runs/divider.1" in spiceyield("run", "divider.yaml", "--samples", "20").stderr


@pytest.mark.parametrize(
    ("study", "said"),
    [
        (STUDY.replace("VOUT", "vuot"), "divider.yaml:5: the spec 'vuot' names no metric; did you"),
        (STUDY + "variation: {netlist: false}", "divider.yaml:6: nothing varies"),
        ("circuit: divider.cir", "divider.yaml:1: nothing is measured"),
        (STUDY.replace("v(out)", "v(nowhere)"), "divider.yaml:3: "),
        (STUDY.replace("divider.cir", "gone.cir"), "gone.cir"),
        (STUDY + "method: {name: high-sigma, samples: 5}", "divider.yaml:6: high-sigma needs"),
        (STUDY + "method: scaled-sigma\nprior: early", "divider.yaml:7: prior: "),
    ],
    ids=["spec", "constant", "unmeasured", "metric", "deck", "budget", "prior"],
)
def test_a_study_that_cannot_work_stops_before_sampling(spiceyield, study, said):
    Path("divider.yaml").write_text(study)
    done = spiceyield("run", "divider.yaml")
    assert (done.exit_code, done.stdout, said in done.stderr) == (2, "", True), done.stderr
    assert not Path("runs").exists()


def test_check_only_warns_of_a_missed_spec_a_missing_prior_and_no_variation(spiceyield):
    study = STUDY.replace("1.01", "0.9") + "variation: {netlist: false}\nprior: early"
    Path("divider.yaml").write_text(study)
    done = spiceyield("check", "divider.yaml")
    assert done.exit_code == 0 and "MISSED" in done.stdout
    assert all(word in done.stderr for word in ("misses a spec", "prior", "nothing varies"))


def test_check_lists_the_variables_and_knows_a_budget_too_small_for_the_target(spiceyield):
    write_divider(Path(), "target: {sigma: 5}")
    done = spiceyield("check", "divider.yaml")
    assert "2 random variables" in done.stdout and "Expected run time" in done.stdout
    assert "cannot show" in done.stderr


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize(
    "deck",
    [
        DECK,
        "rc\nv1 in 0 dc 0 ac 1\nr1 in out 1k\nc1 out 0 1n\n.ac dec 2 1k 1meg\n.end\n",
        "rc\nv1 a 0 pwl(0 0 1n 1)\nr1 a b 1k\nc1 b 0 1n\n.tran 1u 5u\n.meas tran t when v(b)=.5\n",
        "diode\ni1 0 a 1m\nd1 a 0 d\n.model d d\n.end\n",
    ],
    ids=["random", "ac", "measured", "bare"],
)
def test_the_study_that_init_writes_runs_with_its_comments_or_without(spiceyield, deck):
    Path("my deck.cir").write_text(deck)
    assert spiceyield("init", "my deck.cir", "--out", "new/a.yaml").exit_code == 0
    assert spiceyield("run", "new/a.yaml", "--samples", "5").exit_code == 0
    head, tail = Path("new/a.yaml").read_text().split("# specs:")
    Path("new/a.yaml").write_text(head + "specs:" + tail.replace("\n# ", "\n"))
    study = orchestrator.load_study("new/a.yaml")
    assert study.specs and study.target and study.corners
    assert spiceyield("init", "my deck.cir", "--out", "new/a.yaml").exit_code == 2


def test_examples_are_copied_but_never_over_an_edited_one(spiceyield):
    assert spiceyield("examples", "x").exit_code == 0
    assert orchestrator.load_study("x/configs/diff_pair.yaml").circuit.is_file()
    Path("x/configs/diff_pair.yaml").write_text("mine")
    assert "left as it is" in spiceyield("examples", "x").stderr
    assert Path("x/configs/diff_pair.yaml").read_text() == "mine"


def test_a_file_that_cannot_be_written_is_a_message(spiceyield):
    done = spiceyield("run", "divider.yaml", "--out", "divider.cir/run")
    assert (done.exit_code, "Not a directory" in done.stderr) == (2, True)


@pytest.mark.usefixtures("no_report")
def test_after_sigterm_and_sigkill_the_rows_are_those_of_an_unbroken_run(spiceyield):
    command = [sys.executable, "-m", "orchestrator", "run", "divider.yaml", "--samples", "1000000"]
    for sent, status in ((signal.SIGKILL, -9), (signal.SIGTERM, 130)):
        parts = len(list(Path().rglob("part-*")))
        with subprocess.Popen([*command, "--jobs", "1"], stdout=subprocess.DEVNULL) as process:
            while len(list(Path().rglob("part-*"))) == parts and process.poll() is None:
                time.sleep(0.05)
            children = psutil.Process(process.pid).children(recursive=True)
            process.send_signal(sent)
        assert process.returncode == status
        psutil.wait_procs(children, timeout=3)
        assert children and not any(map(is_alive, children))
        if sent == signal.SIGKILL:
            assert orchestrator.status("runs/divider").simulations > 0
    stopped = orchestrator.open_run("runs/divider").summary
    assert not stopped.complete and stopped.failure.high < 1
    samples = stopped.samples + 100
    resumed = orchestrator.run("divider.yaml", samples=samples)
    assert same_rows(resumed, orchestrator.run("divider.yaml", "whole", samples=samples))


@pytest.mark.parametrize("method", ["monte-carlo", "sobol", "high-sigma"])
def test_an_interrupt_before_any_sample_still_leaves_a_report(spiceyield, monkeypatch, method):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("orchestrator.execution.workers.Workers.simulate", interrupt)
    write_divider(Path(), f"method: {method}\ntarget: {{sigma: 3}}\ncorners: {{a: {{}}, b: {{}}}}")
    assert spiceyield("run", "divider.yaml").exit_code == 130
    summary = orchestrator.open_run("runs/divider").summary
    assert (summary.complete, summary.failure, summary.verdict) == (False, None, "inconclusive")
    assert Path("runs/divider/report.html").exists()
    assert spiceyield("export", "runs/divider", "rows.parquet", "--inputs").exit_code == 0


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.usefixtures("no_report")
def test_a_study_from_python_takes_a_function_that_builds_a_pyspice_circuit(tmp_path):
    def divider():
        from PySpice.Spice.Netlist import Circuit

        circuit = Circuit("divider")
        circuit.V(1, "in", 0, 2)
        circuit.R(1, "in", "out", 1000)
        circuit.R(2, "out", 0, 1000)
        return circuit

    variation = {"devices": [{"match": "r*", "levels": {"device": {"sigma": {"value": "1%"}}}}]}
    study = orchestrator.Study(
        circuit=divider, analysis="op", variation=variation, metrics={"vout": "v(out)"}
    )
    orchestrator.run(study, tmp_path)
    spread = orchestrator.open_run(tmp_path).summary.metrics["vout"].std
    assert spread == pytest.approx(SIGMA, rel=0.1)


def test_help_imports_nothing_heavy():
    code = "import sys, orchestrator.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert not {"numpy", "pydantic", "pyarrow", "matplotlib", "joblib"} & set(loaded.split())


def test_a_repeated_check_imports_neither_scipy_nor_pyarrow(tmp_path):
    code = "import sys, orchestrator; orchestrator.check(sys.argv[1]); print(*sys.modules)"
    orchestrator.check(study := write_divider(tmp_path))
    command = [sys.executable, "-c", code, study]
    assert not {"scipy", "pyarrow"} & set(subprocess.check_output(command, text=True).split())


def test_a_plain_run_imports_neither_pandas_nor_fusion(tmp_path):
    code = "import sys, orchestrator as o; o.run(*sys.argv[1:], samples=20); print(*sys.modules)"
    command = [sys.executable, "-c", code, write_divider(tmp_path), tmp_path / "run"]
    loaded = subprocess.check_output(command, text=True).split()
    assert "matplotlib" in loaded and not {"pandas", "orchestrator.fusion"} & set(loaded)


def test_every_public_name_can_be_imported():
    assert all(callable(getattr(orchestrator, name)) for name in orchestrator.__all__)


def test_the_rate_counts_only_what_was_simulated_now():
    line = describe(Progress(done=700, budget=1000, simulated=200, running_yield=0.75), 10)
    assert line == "700/1,000 samples, 20/s, 15 s left, yield 75.0%"


@pytest.mark.usefixtures("no_report")
def test_method_on_the_command_line_replaces_the_studys_and_its_budget(spiceyield):
    Path("rare.yaml").write_text(
        "circuit: divider.cir\nmetrics: {vout: v(out)}\n"
        f"specs: {{vout: {{max: {1 + 5 * SIGMA}}}}}\nmethod: {{samples: 20, cells: 8}}\n"
    )
    assert spiceyield("run", "rare.yaml", "--method", "high-sigma", "--jobs", "1").exit_code == 0
    summary = orchestrator.open_run("runs/rare").summary
    assert (summary.method, summary.array.cells) == ("high-sigma", 8)
    assert summary.failure.sigma == pytest.approx(5, abs=0.3)
    mistyped = spiceyield("run", "rare.yaml", "--method", "highsigma")
    assert mistyped.exit_code == 2
    assert "--method" in mistyped.stderr and "high-sigma" in mistyped.stderr


def test_examples_name_the_current_folder_in_full(spiceyield):
    assert f"in {Path.cwd()}. Try:" in spiceyield("examples", ".").stdout


def test_the_help_lists_every_exit_status(spiceyield):
    words = spiceyield("--help").stdout.split()
    assert {"0", "1", "2", "3", "70", "130"} <= set(words)
