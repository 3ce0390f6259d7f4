"""Writes reference/api.md from the docstrings of the public names. Run it after changing one."""

import ast
import dataclasses
import inspect
import re
import textwrap
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import spiceyield

SETUP = '''\
from pathlib import Path

import numpy as np
import spiceyield

Path("divider.cir").write_text("""A divider with a filter
.param spread=10
vin in 0 dc 2 pulse(0 2 0 1p 1p 1)
r1 in out {agauss(1k, spread, 1)}
r2 out 0 {agauss(1k, spread, 1)}
c1 out 0 {agauss(1p, 0.05p, 1)}
.op
.tran 0.2n 5n
""")
study = {
    "name": "divider",
    "circuit": "divider.cir",
    "metrics": {"out": "v(out)", "settled": "vecmax(v(out))"},
    "specs": {"out": {"min": 0.985, "max": 1.015}},
    "method": {"samples": 400},
}
run = spiceyield.run(study)
wider = spiceyield.run(study | {"name": "wider", "parameters": {"spread": 15}})

rng = np.random.default_rng(1)
early, late = (
    {"a": a, "b": b, "y": 2 * a - b + 0.1 * noise}
    for a, b, noise in (rng.normal(size=(3, 300)), rng.normal(size=(3, 20)))
)
wafers = {"wafer": np.arange(80) // 10, "vth": rng.normal(0.4, 0.01, 80)}
'''

INTRODUCTION = f"""\
# Python reference

<!-- Written by docs/api_reference.py from the docstrings. -->

Every public name of `spiceyield`. [The guide](../python.md) says what each kind of argument may be.
The tests run each example, after this:

```python
{SETUP}```"""

_SECTION = re.compile(r"^(Args|Attributes|Example):\n", re.MULTILINE)


def sections(thing: object) -> dict[str, str]:
    """A docstring's opening under "", and each of its headed parts."""
    opening, *rest = _SECTION.split(inspect.cleandoc(thing.__doc__ or ""))
    parts = {
        head: textwrap.dedent(text).strip()
        for head, text in zip(rest[::2], rest[1::2], strict=True)
    }
    return {"": opening.strip(), **parts}


def entries(text: str) -> dict[str, str]:
    """Each `name: meaning` of such a part."""
    found = re.findall(r"^(\w+): (.*(?:\n +.*)*)", text, re.MULTILINE)
    return {name: " ".join(meaning.split()) for name, meaning in found}


def page() -> str:
    public = {name: getattr(spiceyield, name) for name in spiceyield.__all__}
    blocks = [INTRODUCTION]
    for title, classes in (("Functions", False), ("Classes", True)):
        names = [name for name, thing in public.items() if isinstance(thing, type) == classes]
        blocks += [
            f"## {title}",
            ", ".join(f"[{name}](#{_anchor(name, classes)})" for name in names),
        ]
        for name in names:
            blocks += _described(name, public[name])
    return "\n\n".join(filter(None, blocks)) + "\n"


def _anchor(name: str, is_class: bool) -> str:
    return f"class-{name.lower()}" if is_class else name


def _described(name: str, thing: object) -> Iterator[str]:
    parts = sections(thing)
    if isinstance(thing, type):
        yield from (f"### class {name}", parts[""])
        yield _table("Member", _members(thing) | entries(parts.get("Attributes", "")))
    else:
        returns = _type_name(inspect.signature(thing).return_annotation)
        yield from (f"### {name}", f"`{_call(name, thing)} -> {returns}`", parts[""])
        yield _table("Argument", entries(parts.get("Args", "")))
    yield f"```pycon\n{parts['Example']}\n```"


def _call(name: str, function: object) -> str:
    """Without the types, which say less than is accepted."""
    bare = [
        it.replace(
            annotation=it.empty, default=_Elided() if inspect.isfunction(it.default) else it.default
        )
        for it in inspect.signature(function).parameters.values()
        if it.name not in ("self", "cls")
    ]
    return f"{name}{inspect.Signature(bare)}"


class _Elided:
    def __repr__(self) -> str:
        return "..."


def _type_name(annotation: object) -> str:
    text = annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)
    text = re.sub(r"numpy\.ndarray\[.*?\]\]", "ndarray", text)
    return re.sub(r"\b(?:\w+\.)+(?=\w)", "", text)


def _members(kind: type) -> dict[str, str]:
    """Fields with the note under each, and the properties and methods that have a docstring."""
    body = ast.parse(textwrap.dedent(inspect.getsource(kind))).body[0].body
    members = {}
    for node, after in pairwise([*body, None]):
        if isinstance(node, ast.AnnAssign) and dataclasses.is_dataclass(kind):
            note = after.value.value if isinstance(after, ast.Expr) else ""
            members[node.target.id] = f"`{ast.unparse(node.annotation)}`. {note}".strip(". ")
        elif isinstance(node, ast.FunctionDef) and (note := ast.get_docstring(node)):
            member = getattr(kind, node.name)
            members[_call(node.name, member) if callable(member) else node.name] = note
    return {name: " ".join(note.split()) for name, note in members.items() if name[0] != "_"}


def _table(heading: str, rows: dict[str, str]) -> str:
    lines = [f"| `{name}` | " + text.replace("|", r"\|") + " |" for name, text in rows.items()]
    return "\n".join([f"| {heading} | Meaning |", "|---|---|", *lines]) if rows else ""


FILE = Path(__file__).parent / "reference" / "api.md"

if __name__ == "__main__":
    FILE.write_text(page(), encoding="utf-8")
