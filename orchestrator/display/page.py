"""Sections as one HTML file that needs no network and runs no script."""

import re
from collections.abc import Sequence
from itertools import count, groupby

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup

from orchestrator.display.blocks import Block, Line, PageSection
from orchestrator.display.console import printable

_TAG = re.compile(r"<[^>]*>")
_STYLE_SHEET = re.compile(r"<style.*?</style>", re.S)
_REFERENCE = re.compile(r'( id="|href="#|url\(#)')
_SMALL_NUMBER = re.compile(r"\b\d[\d.]*e-\d+")
_FINE_COORDINATE = re.compile(r"(?<=[ \"]\d\d\.\d\d)\d+|(?<=[ \"]\d\d\d\.\d\d)\d+")


def render_page(
    *,
    title: str,
    headline: Line,
    lines: Sequence[Line],
    warnings: Sequence[str],
    sections: Sequence[PageSection],
) -> str:
    """A page that opens with its verdict. Every text is escaped; empty sections are left out."""
    return _template("page.html").render(
        title=title,
        headline=headline,
        lines=lines,
        warnings=warnings,
        sections=[section for section in sections if section.blocks],
    )


def render_fragment(headline: Line, warnings: Sequence[str], blocks: Sequence[Block]) -> str:
    """The same parts as one element, for a notebook."""
    return _template("fragment.html").render(headline=headline, warnings=warnings, blocks=blocks)


def _template(name: str) -> Template:
    numbers = count()
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters["runs"] = lambda blocks: [
        (kind, list(run)) for kind, run in groupby(blocks, lambda block: type(block).__name__)
    ]
    environment.filters["inline"] = lambda svg: _inline(svg, f"f{next(numbers)}-")
    environment.filters["unbroken"] = _unbroken
    return environment.get_template(name)


def _unbroken(text: str) -> Markup:
    """A browser would end a line at the minus of `2.3e-6`."""
    escaped = str(Markup.escape(printable(text)))
    return Markup(_SMALL_NUMBER.sub(r'<span style="white-space: nowrap">\g<0></span>', escaped))


def _inline(svg: str, prefix: str) -> Markup:
    """A drawing with ids of its own. Its text, already escaped, is not touched."""

    def tidy(tag: re.Match[str]) -> str:
        return _FINE_COORDINATE.sub("", _REFERENCE.sub(rf"\1{prefix}", tag[0]))

    return Markup(_TAG.sub(tidy, _STYLE_SHEET.sub("", svg, count=1)))
