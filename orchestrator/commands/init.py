"""A commented starter study for a deck, which runs as it is written."""

import json
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from orchestrator.commands.check import check
from orchestrator.errors import InputError, Place, SpiceYieldError
from orchestrator.files.atomic import write_atomic
from orchestrator.spice import Survey, survey_deck

MOST_METRICS = 4

_RAILS = re.compile(r"0|gnd.*|.?v(dd|ss|cc|ee|pwr|gnd).*")
_PEAKS = {"tran": "vecmax(v({}))", "dc": "vecmax(v({}))", "ac": "vecmax(mag(v({})))"}


@dataclass(frozen=True, slots=True)
class Starter:
    """The study that `init` wrote, and what a check of it had to say.

    Example:
        >>> starter = spiceyield.init("divider.cir", "begun.yaml")
        >>> spiceyield.load_study(starter.path).circuit.name
        'divider.cir'
    """

    path: Path
    warnings: tuple[str, ...]
    files: dict[str, str] = field(default_factory=dict)
    """Where the files that the deck names were found."""


def init(
    netlist: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    force: bool = False,
) -> Starter:
    """Write a commented starter study for a deck.

    Args:
        netlist: The deck.
        out: A file or a folder. By default it goes beside the deck or, if that folder is read-only,
            into the current one.
        force: Overwrite the file if it exists.

    Example:
        >>> spiceyield.init("divider.cir", "starter.yaml").path.name
        'starter.yaml'
    """
    deck = Path(netlist)
    survey = survey_deck(deck)
    beside = deck.parent if os.access(deck.parent, os.W_OK) else Path()
    path = beside if out is None else Path(out)
    if path.is_dir():
        path /= f"{deck.stem}.yaml"
    if path.exists() and (not force or path.samefile(deck)):
        raise InputError(
            "this file exists; choose another --out, or give --force", Place(str(path))
        )
    circuit = _path_from(path.parent.resolve(), deck.parent.resolve() / deck.name)
    head = "\n".join([*_circuit(circuit, survey), *_variation(survey), *_metrics(survey)])
    write_atomic(path, f"{head}\n")
    try:
        found = check(path)
        nominal, warnings = next(iter(found.corners.values())).nominal, found.warnings
        files = found.files
    except SpiceYieldError as error:
        nominal, files, warnings = {}, {}, (f"the study does not run yet: {error}",)
    write_atomic(path, "\n".join([head, *_specs(nominal), _REST]))
    return Starter(path, warnings, files)


def _path_from(folder: Path, file: Path) -> str:
    """Relative where the two can be moved together."""
    return os.path.relpath(file, folder) if folder.parts[:2] == file.parts[:2] else str(file)


def _quoted(text: str) -> str:
    plain = re.fullmatch(r"[A-Za-z_.][\w./()-]*", text) and text.lower() not in ("true", "false")
    return text if plain and text.lower() != "null" else json.dumps(text, ensure_ascii=False)


def _circuit(circuit: str, survey: Survey) -> Iterator[str]:
    yield "# Try it with `spiceyield check`, then `spiceyield run`. Only `circuit` is required."
    yield f"circuit: {_quoted(circuit)}\n"
    if survey.parameters:
        shown = list(survey.parameters.items())[:3]
        values = ", ".join(f"{_quoted(name)}: {value:g}" for name, value in shown)
        yield f"# parameters: {{{values}}}   # overrides .param"
    yield "# temperature: 27"
    analyses = ", ".join(map(_quoted, survey.analyses or ["op"]))
    if survey.looped:
        yield f"analysis: [{analyses}]   # for each sample, in place of the deck's own loop"
    elif survey.analyses:
        yield f"# analysis: [{analyses}]   # by default, what the deck itself does"
    else:
        yield f"analysis: [{analyses}]   # the deck has none of its own"


def _variation(survey: Survey) -> Iterator[str]:
    kinds = {name.rpartition(".")[2][:1] for name in survey.devices}
    passive = next((kind for kind in "rcl" if kind in kinds), None)
    if "m" in kinds or survey.random:
        kind, level = "m", "{pelgrom: {vth: 2.5m}}   # sigma = A / sqrt(W L m), A in V·µm"
    elif passive:
        kind, level = passive, "{sigma: {value: 1%}}"
    else:
        yield "\n# A placeholder, so that something varies. `parameters` makes any .param random."
        yield "variation:\n  temperature: {distribution: normal, sigma: 10}"
        return
    own = [name for name in survey.devices if name.rpartition(".")[2].startswith(kind)]
    globs = {"*." * name.count(".") + f"{kind}*" for name in own} or {f"{kind}*"}
    match = ", ".join(json.dumps(glob) for glob in sorted(globs))
    block = ["variation:", "  devices:", f"    - match: [{match}]", "      levels:"]
    block.append(f"        device: {level}")
    if survey.random:
        yield "\n# The deck's own agauss() and the like are drawn already. To add to them:"
        yield from (f"# {line}" for line in block)
    else:
        yield "\n# Nothing in the deck is random. This is a placeholder: put in your own figures."
        yield from block


def _metrics(survey: Survey) -> Iterator[str]:
    if survey.measurements:
        yield f"\n# The deck's measurements are metrics already: {', '.join(survey.measurements)}."
        yield "# metrics:\n#   name: any ngspice expression"
        return
    yield "\nmetrics:   # ngspice expressions; a .meas card in the deck would be a metric too"
    kind = (survey.analyses or ["op"])[-1].split()[0].lower()
    if kind == "noise":
        yield "  output_noise: onoise_total"
        return
    plain = [node for node in survey.nodes if re.fullmatch(r"\w+", node) and node != "0"]
    plain.sort(key=lambda node: ("out" not in node, _RAILS.fullmatch(node) is not None))
    for node in plain[:MOST_METRICS]:
        name = f"peak_{node}" if kind in _PEAKS else f"v_{node}"
        yield f"  {name}: {_PEAKS.get(kind, 'v({})').format(node)}"


def _specs(nominal: dict[str, float | None]) -> Iterator[str]:
    yield "\n# Give limits to get a yield. These are placeholders, 10% about the nominal values."
    yield "# specs:"
    for name, value in list(nominal.items())[:MOST_METRICS] or [("name", None)]:
        centre = value or 0.0
        margin = abs(centre) / 10 or 0.01
        yield f"#   {_quoted(name)}: {{min: {centre - margin:.4g}, max: {centre + margin:.4g}}}"


_REST = """\
# target: {yield: 99%}   # exit with 1 unless this is shown to be met

# corners:   # each on the same draws
#   hot: {temperature: 125}
#   cold: {temperature: -40}

method: {name: monte-carlo, samples: 1000}   # for rare failures, {name: high-sigma}
"""
