"""Run this to write the keys of a study and of the generators, and the schema, into reference/."""

import json
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from orchestrator.circuits.bit_cell import BitCellOptions, CellWidths
from orchestrator.circuits.iscas.options import IscasOptions
from orchestrator.circuits.sense_amp import Fingers, SenseAmpOptions
from orchestrator.circuits.sram_read_path import ReadPathOptions
from orchestrator.circuits.technology import _PRESETS, Technology
from orchestrator.files.numbers import engineering
from orchestrator.study import Cluster, Method, Solver, Spec, Study, Target, document, variation
from orchestrator.study.corners import MAX_CORNERS, CornerSet
from orchestrator.study.design import DesignGoal, DesignRange
from orchestrator.study.methods import METHODS

INTRODUCTION = f"""\
# The study file

<!-- Written by docs/study_reference.py from the models in orchestrator/study/. -->

A study is a YAML file in which only `circuit` is required. `spiceyield init DECK` writes one.
[Concepts](../concepts.md) explains the terms. Generators have [more keys](generators.md).

```yaml
circuit: diff_pair.cir
variation:
  devices:
    - match: ["m*"]
      levels:
        device: {{pelgrom: {{vth: 2.5m}}}}
metrics:
  offset: v(outp) - v(outn)
specs:
  offset: {{min: -10m, max: 10m}}
target: {{yield: 99%}}
method: {{name: monte-carlo, samples: 2000}}
```

- **Numbers** may be `1e-9`, `10m`, `1.5meg`, `2µ` or `10mV`. `2%` is relative to the nominal value.
  `1M` is refused, because SPICE reads it as milli.
- **Paths** are relative to the study file, and `${{NAME}}` and `~` expand.
- **Scalars** follow YAML 1.2: `010` is ten and `no` is a word. A list of one needs no brackets.
- **Any encoding** is read, as are tabs for indentation and a word processor's quotes.
- **A mistake** is reported with its file, line and cause, and the nearest valid key. A key given
  twice is a mistake.
- **Limits**: {document.MAX_BYTES // 2**20} MB, {document.MAX_VALUES:,} values with aliases \
expanded, {document.MAX_DEPTH} levels, {MAX_CORNERS:,} corners.

For completion and help in an editor with a YAML language server, copy
[study.schema.json](study.schema.json) beside the study and start the study with
`# yaml-language-server: $schema=study.schema.json`.

In Python, `Study(circuit="diff_pair.cir", specs={{...}})` takes the same keys and values. There,
`circuit` may also be the text of a deck, a PySpice `Circuit`, or a function that returns one."""

CORNERS = """\
```yaml
corners:
  typical: {}
  slow: {sections: {tt_mm: ss_mm}, temperature: [-40, 125], parameters: {vdd: [1.0, 1.2]}}
```

This gives five corners: `typical`, `slow_vdd=1_-40C`, `slow_vdd=1_125C` and so on. `corners` may
also be a list, or one set of conditions such as `{temperature: [-40, 27, 125]}`; corners without
a name are named after their values.

With `monte-carlo`, `sobol`, `latin-hypercube` and `grid`, every corner sees the same draws, and a
sample fails if it fails in any corner. The other methods run once for each corner, and the
overall failure probability is the sum over corners: an upper bound, and marked as one."""

BY_METHOD = "\n".join(
    [
        "| Method | Default `samples` | Least | Keys besides `samples` and `cells` |",
        "|---|--:|--:|---|",
        *(
            f"| `{name}` | {it.budget:,} | {it.least:,} | `{'`, `'.join(it.options)}` |"
            for name, it in METHODS.items()
        ),
    ]
)

Sections = list[tuple[str, type[BaseModel], str]]

SECTIONS: Sections = [
    ("Top level", Study, ""),
    ("`corners.NAME`", CornerSet, CORNERS),
    ("`variation`", variation.Variation, ""),
    ("`variation.parameters.NAME` and `variation.temperature`", variation.Spread, ""),
    ("`variation.devices[]`", variation.DeviceSpread, ""),
    ("`variation.devices[].levels.LEVEL`", variation.LevelSpread, ""),
    ("`variation.plan`", variation.Plan, ""),
    ("`specs.METRIC`", Spec, ""),
    ("`target`", Target, ""),
    ("`method`", Method, BY_METHOD),
    ("`design`", DesignGoal, ""),
    ("`design.parameters.NAME`", DesignRange, ""),
    ("`solver`", Solver, ""),
    ("`cluster`", Cluster, "See [cluster.md](../cluster.md)."),
]

GENERATORS = """\
# The generators' options

<!-- Written by docs/study_reference.py from the models in orchestrator/circuits/. -->

These keys stand beside `generator` in a study, as in `circuit: {generator: sense_amp, pdk: ihp}`.
`pdk: NAME` is short for `models: {pdk: NAME}`. See [the guide](../circuits/generators.md)."""

GENERATOR_SECTIONS: Sections = [
    ("`sense_amp`", SenseAmpOptions, ""),
    ("`sram_read_path`", ReadPathOptions, ""),
    ("`bit_cell`", BitCellOptions, ""),
    ("`iscas`", IscasOptions, ""),
    ("`fingers`", Fingers, ""),
    ("`cell`", CellWidths, ""),
    ("`models`", Technology, ""),
]


def page() -> str:
    return _page(INTRODUCTION, SECTIONS)


def generators() -> str:
    keys = ("nmos", "pmos", "section", "length", "min_width", "supply")
    rows = [("pdk", *keys), *((name, *map(it.keys.get, keys)) for name, it in _PRESETS.items())]
    heading, *presets = ["| " + " | ".join(f"`{cell}`" for cell in row) + " |" for row in rows]
    table = "\n".join([heading, "|---" * len(rows[0]) + "|", *presets])
    return f"{_page(GENERATORS, GENERATOR_SECTIONS)}\n{table}\n"


def _page(introduction: str, sections: Sections) -> str:
    blocks = [introduction]
    for title, model, more in sections:
        rows = [
            f"| `{field.alias or name}` | {_default(field)} | {_relinked(field.description)} |"
            for name, field in model.model_fields.items()
        ]
        table = "\n".join(["| Key | Default | Meaning |", "|---|---|---|", *rows])
        summary = "" if model is Study else _relinked(_summary(model.__doc__))
        blocks += [f"## {title}", summary, table, more]
    return "\n\n".join(filter(None, blocks)) + "\n"


def _relinked(text: str | None) -> str:
    """The models name pages as they lie in docs/, which is one folder up."""
    return str(text).replace("](", "](../")


def _summary(doc: str | None) -> str:
    """A docstring without its example in Python."""
    return (doc or "").partition("Example:")[0].strip()


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if isinstance(field.default, bool | int):
        return f"`{str(field.default).lower()}`"
    if isinstance(field.default, float):
        return f"`{engineering(field.default)}`"
    stated = isinstance(field.default, str) and field.default not in ("", "study")
    return f"`{field.default}`" if stated else ""


def schema() -> str:
    """The models' own schema, widened by the short forms that their validators accept."""
    whole = Study.model_json_schema()
    whole["description"] = "A spiceyield study."
    definitions, keys = whole["$defs"], whole["properties"]
    del definitions["Corner"]
    definitions["CornerSet"] = CornerSet.model_json_schema()
    corner = {"$ref": "#/$defs/CornerSet"}
    forms = [{"type": "object", "additionalProperties": corner}, {"type": "array", "items": corner}]
    keys["corners"] = {"description": keys["corners"]["description"], "anyOf": [*forms, corner]}
    names = {"enum": list(METHODS)}
    keys["method"]["anyOf"] = [{"$ref": keys["method"].pop("$ref")}, names]
    heading = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return json.dumps(heading | _trimmed(whole), indent=1, ensure_ascii=False) + "\n"


def _trimmed(node: Any) -> Any:
    """Without titles, and without the bounds that cannot apply to a number written as `10k`."""
    if isinstance(node, list):
        return [_trimmed(item) for item in node]
    if not isinstance(node, dict):
        return node
    dropped = ("title", "gt", "ge", "lt", "le")
    if isinstance(node.get("description"), str):
        node["description"] = _summary(node["description"])
    return {key: _trimmed(value) for key, value in node.items() if key not in dropped}


FILES = {"study.md": page, "generators.md": generators, "study.schema.json": schema}

if __name__ == "__main__":
    for file, text in FILES.items():
        (Path(__file__).parent / "reference" / file).write_text(text(), encoding="utf-8")
