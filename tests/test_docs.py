"""The manual does what it says."""

import json
import re
import shlex
import shutil
from pathlib import Path

import pytest
from scipy.stats import norm
from typer.testing import CliRunner

from docs import api_reference, command_reference, study_reference
from orchestrator.circuits.generators import GENERATORS
from orchestrator.cli import app

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def test_the_readmes_commands_work_on_the_readmes_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for text in (*blocks(PAGES[0], "spice"), *blocks(PAGES[0], "yaml")):
        Path(text.split()[1]).write_text(text)
    shown = [line[2:] for block in blocks(PAGES[0], "console") for line in block.splitlines()]
    targets = re.findall(r"^(\w+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    for program, *arguments in map(shlex.split, shown):
        if program == "make":  # CI runs these themselves
            assert arguments[0] in targets
        else:
            result = CliRunner().invoke(app, arguments)
            assert (program, result.exit_code) == ("spiceyield", 0), result.output
    failure = json.loads(Path("runs/divider/summary.json").read_text())["failure"]
    exact = 2 * norm.sf(0.02 / (0.005 * 2**0.5))
    assert failure["estimate"] == pytest.approx(exact, abs=3.3 * (exact / 5000) ** 0.5)
    assert Path("samples.csv").read_text().count("\n") == 5001


def test_the_python_examples_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for folder in ("configs", "netlists"):
        shutil.copytree(ROOT / folder, folder)
    names = {}
    for example in blocks(ROOT / "docs" / "python.md", "python"):
        exec(example, names)
    assert "True met" in capsys.readouterr().out and Path("worst.cir").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)(?:#([^)]+))?\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_page_of_commands_is_up_to_date():
    written = command_reference.page()
    assert "## fuse yield" in written and "## job" not in written
    assert command_reference.FILE.read_text("utf-8") == written, "run docs/command_reference.py"


def test_the_reference_holds_only_what_is_generated():
    written = {*study_reference.FILES, command_reference.FILE.name, api_reference.FILE.name}
    assert {path.name for path in (ROOT / "docs" / "reference").iterdir()} == written


def test_every_generator_has_its_options_listed():
    assert [name for name in GENERATORS if f"## `{name}`" not in study_reference.generators()] == []
