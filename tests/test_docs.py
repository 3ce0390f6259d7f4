"""The manual does what it says."""

import json
import re
import shlex
import shutil
from pathlib import Path

import pytest
from scipy.stats import norm
from typer.main import get_command

from docs import api_reference, command_reference, study_reference
from docs.transcripts import PAGES, ROOT, blocks, differences, shows
from orchestrator.circuits.generators import GENERATORS
from orchestrator.cli import app


def test_the_readme_shows_what_its_commands_print(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert list(differences(PAGES[0])) == []
    failure = json.loads(Path("runs/divider/summary.json").read_text())["failure"]
    exact = 2 * norm.sf(0.02 / (0.005 * 2**0.5))
    assert failure["estimate"] == pytest.approx(exact, abs=3.3 * (exact / 5000) ** 0.5)
    assert Path("samples.csv").read_text().count("\n") == 5001


def test_the_readmes_make_targets_exist():
    shown = re.findall(r"^\$ make (\w+)", PAGES[0].read_text(), re.MULTILINE)
    targets = re.findall(r"^(\w+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    assert "test" in shown and set(shown) <= set(targets)


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("name", ["sampling", "causes", "fusion"])
def test_a_quick_page_shows_what_its_commands_print(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert list(differences(ROOT / "docs" / f"{name}.md")) == []


def test_an_excerpt_must_mark_what_it_leaves_out():
    printed = "The yield is 97%.\n\noffset   45\n"
    assert shows("The yield\nis 97%.\n...\n", printed) and shows("...\noffset 45\n", printed)
    assert not shows("The yield is 97%.\n", printed) and not shows("...is 98%...", printed)


def test_every_command_that_is_shown_has_those_options():
    text = "".join(block for page in PAGES for block in blocks(page, "(?:sh|console)"))
    lines = re.findall(r"^(?:\$ )?spiceyield (.*)", text.replace("\\\n", " "), re.MULTILINE)
    assert len(lines) > 30
    for line in lines:
        command, words = get_command(app), shlex.split(line, comments=True)
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        options = {name for parameter in command.params for name in parameter.opts}
        assert {word for word in words if word.startswith("--")} <= options, line


def test_the_readme_leads_to_every_task_page():
    linked = re.findall(r"\]\((docs/[^)#]*)", PAGES[0].read_text())
    assert {f"docs/{page.name}" for page in (ROOT / "docs").glob("*.md")} <= set(linked)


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
