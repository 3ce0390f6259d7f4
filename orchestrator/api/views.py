"""Results as a line, as text and as HTML, from the blocks that the commands print."""

import io
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import singledispatch
from pathlib import Path

from rich.console import Console

from orchestrator.commands.check import Check
from orchestrator.commands.check_view import check_blocks, expected_time
from orchestrator.comparison import formats
from orchestrator.comparison.result import Comparison
from orchestrator.comparison.view import headline as comparison_headline, sections
from orchestrator.design import size_view, worst_case_view
from orchestrator.design.recheck import Recheck
from orchestrator.design.size import Sizing
from orchestrator.design.worst_case import WorstCases
from orchestrator.display.blocks import Block, Line, print_blocks
from orchestrator.display.console import counted, printable
from orchestrator.display.units import units_of
from orchestrator.estimators.sigma import equivalent_sigma
from orchestrator.report import terminal
from orchestrator.report.verdict import headline
from orchestrator.store import Run, Summary
from orchestrator.store.layout import Manifest
from orchestrator.study import NOMINAL, Study


@dataclass(frozen=True, slots=True)
class View:
    title: str
    headline: Line
    warnings: Sequence[str]
    blocks: Callable[[], Sequence[Block]]

    def brief(self) -> str:
        warned = f" {counted(len(self.warnings), 'warning')}." if self.warnings else ""
        return printable(f"{self.title}: {self.headline}{warned}")

    def text(self) -> str:
        text = io.StringIO()
        console = Console(file=text, width=200, color_system=None, force_jupyter=False)
        warnings = [Line(f"warning: {warning}") for warning in self.warnings]
        print_blocks(console, [self.headline, *warnings, *self.blocks()])
        return "\n".join(line.rstrip() for line in text.getvalue().splitlines())

    def html(self) -> str:
        from orchestrator.display.page import render_fragment

        return render_fragment(self.headline, self.warnings, self.blocks())


@singledispatch
def view_of(result: object) -> View:
    raise TypeError(f"there is no view of a {type(result).__name__}")


@view_of.register
def _(run: Run) -> View:
    return _run_view(run, str(run.folder), lambda: units_of(run))


@view_of.register
def _(summary: Summary) -> View:
    """A summary is shown as a run without files, of the study that it tells of."""
    specs = {name: {"min": spec.min, "max": spec.max} for name, spec in summary.specs.items()}
    study = Study(circuit={"text": ""}, specs=specs, method=summary.method)
    if summary.target is not None:
        sigma = equivalent_sigma(summary.target) or 0.0
        whole = sigma > 0 and abs(sigma - round(sigma, 2)) < 1e-9
        study = study.revised(target={"sigma": sigma} if whole else {"yield": 1 - summary.target})
    corners = dict.fromkeys(summary.corners or [NOMINAL], "")
    manifest = Manifest(format=summary.format, study_folder="", corners=corners, versions={})
    return _run_view(Run(Path(os.devnull), study, summary, manifest), summary.name, dict)


def _run_view(run: Run, title: str, units: Callable[[], dict[str, str]]) -> View:
    def blocks() -> list[Block]:
        return [*terminal.remarks(run), *terminal.tables(run, units())]

    return View(title, headline(run), run.summary.warnings, blocks)


@view_of.register
def _(check: Check) -> View:
    line = Line(f"{expected_time(check)}.")
    return View(check.study.name, line, check.warnings, lambda: list(check_blocks(check)))


@view_of.register
def _(comparison: Comparison) -> View:
    def blocks() -> list[Block]:
        tables = (block for section in sections(comparison, rows=12) for block in section.blocks)
        return [*formats.remarks(comparison), *tables]

    title = f"{comparison.new.name} against {comparison.base.name}"
    return View(title, comparison_headline(comparison), (), blocks)


@view_of.register
def _(found: WorstCases) -> View:
    line, blocks = worst_case_view.cases_headline(found), worst_case_view.cases_blocks
    return View(found.name, line, found.warnings, lambda: list(blocks(found)))


@view_of.register
def _(found: Recheck) -> View:
    line, blocks = worst_case_view.recheck_headline(found), worst_case_view.recheck_blocks
    return View(found.name, line, found.warnings, lambda: list(blocks(found)))


@view_of.register
def _(sized: Sizing) -> View:
    line, blocks = size_view.sizing_headline(sized), size_view.sizing_blocks
    return View(sized.name, line, sized.warnings, lambda: list(blocks(sized)))
