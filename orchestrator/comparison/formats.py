"""A comparison for the terminal, a CI server, a pull request or a browser."""

import re
from xml.etree import ElementTree

from rich.console import Console

from orchestrator.comparison.result import Comparison
from orchestrator.comparison.view import basis, headline, sections
from orchestrator.display.blocks import Block, Grid, Line, PageSection, print_blocks, print_headline
from orchestrator.display.console import printable

_MARKUP = re.compile(r"[\\`*\[\]|~$]|(?<![^\W_])_|_(?![^\W_])")
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})
_SELF_LINKING = re.compile(r"(?<=[@#])(?=\w)|(?<=:)(?=//|\w+:)|(?<=www)(?=\.)", re.I)


def print_comparison(comparison: Comparison, console: Console) -> None:
    print_headline(console, headline(comparison))
    tables = [block for section in sections(comparison, rows=12) for block in section.blocks]
    print_blocks(console, [*remarks(comparison), *tables])


def remarks(comparison: Comparison) -> list[Line]:
    return [*basis(comparison), *(Line(note, "unsure") for note in comparison.notes)]


def junit(comparison: Comparison) -> str:
    """A test case for each check: failed if it is worse, skipped if it is unsettled."""
    suite = ElementTree.Element("testsuite", name=printable(f"spiceyield {comparison.new.name}"))
    for check in comparison.checks():
        name = f"margin of {check.metric}" if check.metric else "yield"
        group = f"{comparison.new.name}.{check.corner or 'all corners'}"
        case = ElementTree.SubElement(
            suite, "testcase", classname=printable(group), name=printable(name)
        )
        message = printable(comparison.describe(check))
        if check.judgement.finding == "worse":
            ElementTree.SubElement(case, "failure", message=message).text = message
        elif check.judgement.finding == "unsettled":
            ElementTree.SubElement(case, "skipped", message=f"inconclusive: {message}")
    if not len(suite):  # CI servers take a report without tests for a broken job
        case = ElementTree.SubElement(suite, "testcase", classname="spiceyield", name="comparison")
        ElementTree.SubElement(case, "skipped", message="there is no spec to check")
    lines = [headline(comparison), *remarks(comparison)]
    ElementTree.SubElement(suite, "system-out").text = "\n".join(printable(str(x)) for x in lines)
    totals = {
        "tests": "testcase",
        "failures": "*/failure",
        "errors": "*/error",
        "skipped": "*/skipped",
    }
    suite.attrib |= {key: str(len(suite.findall(path))) for key, path in totals.items()}
    root = ElementTree.Element("testsuites")
    root.append(suite)
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


def markdown(comparison: Comparison) -> str:
    """Short enough for a comment on a pull request."""
    parts = [f"### {_text(headline(comparison))}"]
    parts.append("\n".join(f"- {_item(line)}" for line in remarks(comparison)))
    for section in sections(comparison, rows=30):
        parts += [f"#### {section.title}", *map(_block, section.blocks)]
    return "\n\n".join(parts) + "\n"


def _block(block: Block) -> str:
    if not isinstance(block, Grid):
        assert isinstance(block, Line)
        return f"    {printable(block.text)}" if block.tone == "code" else _text(block)
    rules = [":--" if column < block.left else "--:" for column in range(len(block.headers))]
    rows = [map(_text, block.headers), rules, *(map(_cell, row) for row in block.rows)]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _cell(cell: str | Line) -> str:
    return f"**{_text(cell)}**" if isinstance(cell, Line) and cell.tone == "bad" else _text(cell)


def _item(line: Line) -> str:
    """At the start of a line, more characters have a meaning."""
    return re.sub(r"^(\d*)([-+#.)=])", r"\1\\\2", _text(line).strip())


def _text(text: str | Line) -> str:
    """Text that forms no markup, and no link, mention or emoji on a forge."""
    escaped = _MARKUP.sub(r"\\\g<0>", printable(str(text))).translate(_ENTITIES)
    return _SELF_LINKING.sub("&#8288;", escaped)


def page(comparison: Comparison) -> str:
    from orchestrator.comparison.plots import change_plots  # matplotlib is slow to import
    from orchestrator.display.page import render_page

    return render_page(
        title=f"{comparison.new.name} against {comparison.base.name}",
        headline=headline(comparison),
        lines=basis(comparison),
        warnings=comparison.notes,
        sections=[
            PageSection("At a glance", change_plots(comparison)),
            *sections(comparison, rows=500),
        ],
    )
