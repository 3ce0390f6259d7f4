"""Every public name has a docstring with its arguments and an example, and the examples run."""

import contextlib
import doctest
import inspect
import os
import re
import runpy

import pytest

import spiceyield
from tests.conftest import ROOT

REFERENCE = runpy.run_path(str(ROOT / "docs" / "api_reference.py"))
ON_SLURM = [pytest.mark.slurm, pytest.mark.xdist_group("slurm")]
NAMES = [pytest.param(name, marks=ON_SLURM * (name == "wait")) for name in spiceyield.__all__]


@pytest.fixture(scope="session")
def setting(tmp_path_factory):
    folder, names = tmp_path_factory.mktemp("examples"), {}
    with contextlib.chdir(folder):
        exec(REFERENCE["SETUP"], names)
    return folder, names


@pytest.mark.parametrize("name", NAMES)
def test_the_example_runs(name, setting, monkeypatch, request):
    example = REFERENCE["sections"](getattr(spiceyield, name))["Example"]
    if "install_pdks" in example and not os.environ.get("CI"):
        pytest.skip("downloads from the package index, which only CI does")
    if name == "wait":
        request.getfixturevalue("slurm")
    if "html" not in example:
        request.getfixturevalue("no_report")
    monkeypatch.chdir(setting[0])
    test = doctest.DocTestParser().get_doctest(example, setting[1], name, None, 0)
    report = []
    failed, tried = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    assert tried and not failed, "".join(report)


def test_every_argument_is_explained_and_every_result_exported():
    for name in spiceyield.__all__:
        if not isinstance(function := getattr(spiceyield, name), type):
            signature = inspect.signature(function)
            explained = REFERENCE["entries"](REFERENCE["sections"](function).get("Args", ""))
            assert list(explained) == list(signature.parameters), name
            returned = str(signature.return_annotation)
            assert set(re.findall(r"orchestrator[\w.]*\.(\w+)", returned)) <= {*spiceyield.__all__}


def test_the_page_is_up_to_date():
    assert REFERENCE["FILE"].read_text() == REFERENCE["page"](), "run docs/api_reference.py"


def test_the_manual_teaches_only_public_names():
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        for code in re.findall(r"^```py\w+\n(.*?)^```", page.read_text(), re.S | re.M):
            used = re.findall(r"\bspiceyield\.(\w+)", code)
            assert "orchestrator" not in code and set(used) <= set(dir(spiceyield)), page
