"""A commented starter study for a deck, which runs as it is written."""

import json
import math
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path

import yaml

from orchestrator.commands.check import Check, check
from orchestrator.display.console import counted
from orchestrator.errors import InputError, Place, SpiceYieldError, some
from orchestrator.files.atomic import write_atomic
from orchestrator.files.numbers import engineering
from orchestrator.sampling.prepare import proving_for
from orchestrator.sampling.progress import Listener
from orchestrator.spice.shown import ShownMetric, candidates, only_measures
from orchestrator.spice.survey import DeckSurvey, is_switch, survey_deck
from orchestrator.study import Study
from orchestrator.study.document import read_document
from orchestrator.study.origin import Origin
from orchestrator.study.variation import Variation

MOST_METRICS = 8
MOST_SPECS = 4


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
    notes: tuple[str, ...] = ()
    """What is measured and what varies, and what the study does to make it vary."""


def init(
    netlist: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    force: bool = False,
    progress: Listener | None = None,
) -> Starter:
    """Write a commented starter study for a deck.

    Args:
        netlist: The deck.
        out: A file or a folder. By default it goes beside the deck or, if that folder is read-only,
            into the current one.
        force: Overwrite the file if it exists.
        progress: True for a bar, or a `Listener`.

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
    head = "\n".join([*_circuit(circuit, survey), *_variation(survey)])
    try:
        head, found = _with_metrics(head, survey, path, progress or Listener())
    except SpiceYieldError as error:
        # The deck may be right for the models that it names, and not for those that are here.
        if survey.stand_ins:
            raise type(error)("\n".join([error.cause, *survey.stand_ins]), error.place) from None
        raise
    nominal = next(iter(found.corners.values())).nominal
    rest = _REST.format(corners="" if survey.sections else _CORNERS)
    write_atomic(path, "\n".join([head, *_specs(nominal), rest, *_design(survey)]) + "\n")
    return Starter(path, found.warnings, found.files, tuple(_notes(survey, found, list(nominal))))


def _notes(survey: DeckSurvey, found: Check, metrics: Sequence[str]) -> Iterator[str]:
    variables = counted(len(found.variables), "random variable")
    named = f" ({some(metrics)})" if metrics else ""
    yield f"Found {counted(len(metrics), 'metric')}{named} and {variables}."
    if survey.wandering:
        yield (
            f"The deck varies {some(survey.wandering)} in time, through trrandom. "
            "To draw them once for each sample, write agauss() in its place."
        )
    if changes := [
        *(f"sets {name} to 1" for name in survey.switches),
        *(f"reads section {new} for {old}" for old, new in survey.sections.items()),
    ]:
        yield f"The deck has its statistics off, so the study {some(changes)}."


def _study(text: str, path: Path) -> Study:
    """The study that this text would be at `path`, which is written only once it has passed."""
    data, lines = read_document(text, str(path))
    return Study(Origin(str(path), path.parent.resolve(), lines), **data, name=path.stem)


def _with_metrics(
    head: str, survey: DeckSurvey, path: Path, listener: Listener
) -> tuple[str, Check]:
    """The study's text so far, and its check, which the next command finds in the cache."""
    bare = _study(head, path)
    if only_measures(bare):
        found = check(bare, progress=listener)
        if measured := list(next(iter(found.corners.values())).nominal):
            return "\n".join([head, *_metrics(measured, {})]), found
    measured, shown = candidates(bare, survey, proving_for(listener))
    return _with_shown(head, measured, shown[:MOST_METRICS], path, listener)


def _with_shown(
    head: str, measured: Sequence[str], shown: Sequence[ShownMetric], path: Path, listener: Listener
) -> tuple[str, Check]:
    """Should an expression still give another number than in the deck, its name is used."""
    texts = {candidate.name: candidate.expression for candidate in shown}
    text = "\n".join([head, *_metrics(measured, texts)])
    try:
        found = check(_study(text, path), progress=listener)
        nominal = next(iter(found.corners.values())).nominal
    except SpiceYieldError:
        if all(candidate.expression == candidate.reference for candidate in shown):
            raise
        nominal = {}
    astray = {c.name: c.reference for c in shown if not _is_close(nominal.get(c.name), c.nominal)}
    if nominal and astray.items() <= texts.items():
        return text, found
    text = "\n".join([head, *_metrics(measured, texts | astray)])
    return text, check(_study(text, path), progress=listener)


def _is_close(found: float | None, expected: float) -> bool:
    return found is not None and math.isclose(found, expected, rel_tol=1e-4, abs_tol=1e-15)


def _path_from(folder: Path, file: Path) -> str:
    """Relative where the two can be moved together."""
    return os.path.relpath(file, folder) if folder.parts[:2] == file.parts[:2] else str(file)


def _quoted(text: str) -> str:
    plain = re.fullmatch(r"[A-Za-z_.][\w./()-]*", text) and text.lower() not in ("true", "false")
    return text if plain and text.lower() != "null" else json.dumps(text, ensure_ascii=False)


def _circuit(circuit: str, survey: DeckSurvey) -> Iterator[str]:
    yield "# Try it with `spiceyield check`, then `spiceyield run`. Only `circuit` is required."
    yield f"circuit: {_quoted(circuit)}\n"
    if survey.switches:
        values = ", ".join(f"{_quoted(name)}: 1" for name in survey.switches)
        yield f"parameters: {{{values}}}   # turns the statistics on; any .param can be set here"
    elif survey.parameters:
        shown = list(survey.parameters.items())[:3]
        values = ", ".join(f"{_quoted(name)}: {value:g}" for name, value in shown)
        yield f"# parameters: {{{values}}}   # overrides .param"
    yield "# temperature: 27"
    analyses = ", ".join(map(_quoted, survey.analyses or ["op"]))
    if survey.analyses:
        yield f"# analysis: [{analyses}]   # by default, what the deck itself does"
    else:
        yield f"# analysis: [{analyses}]   # the default, as the deck has none of its own"
    if survey.sections:
        swaps = ", ".join(f"{_quoted(old)}: {_quoted(new)}" for old, new in survey.sections.items())
        yield "\ncorners:   # the PDK's sections that have mismatch, in place of the deck's"
        yield f"  mismatch: {{sections: {{{swaps}}}}}"


def _variation(survey: DeckSurvey) -> Iterator[str]:
    block = _made_up_variation(survey)
    if survey.has_statistics or survey.wandering:
        yield (
            "\n# The deck's own agauss() and the like are drawn already. To add to them:"
            if survey.has_statistics
            else "\n# The deck's parts follow trrandom. To draw them by sample, use agauss(), or:"
        )
        yield from (f"# {line}" for line in block)
        return
    made_up = Variation.model_validate(yaml.safe_load("\n".join(block))["variation"])
    yield "\n# No part in the deck varies, so these figures are made up: put in your own."
    yield from block
    yield f'  placeholder: "{made_up.fingerprint}"   # every run warns until the figures change'


def _made_up_variation(survey: DeckSurvey) -> list[str]:
    letters = {name.rpartition(".")[2][:1] for name in survey.own_devices}
    # Beside a bipolar, a capacitor or an inductor is often no more than an ideal bias tee.
    kinds = "mr" if letters & set("qdj") else "mrcl"
    kind = next((kind for kind in kinds if kind in letters), None)
    if kind is None:
        return ["variation:", "  temperature: {distribution: normal, sigma: 10}"]
    pelgrom = "{pelgrom: {vth: 2.5m}}   # sigma = A / sqrt(W L m), A in V·µm"
    level = pelgrom if kind == "m" else "{sigma: {value: 1%}}"
    match = ", ".join(map(json.dumps, _globs(kind, survey)))
    return [
        "variation:",
        "  devices:",
        f"    - match: [{match}]",
        "      levels:",
        f"        device: {level}",
    ]


def _globs(kind: str, survey: DeckSurvey) -> list[str]:
    """Few patterns that match the author's own devices of this kind, and no others."""
    own = {name for name in survey.own_devices if name.rpartition(".")[2].startswith(kind)}
    others = [name for name in survey.devices if name not in own]

    def choices(name: str) -> list[str]:
        folder = name[: name.rfind(".") + 1]
        return ["*." * name.count(".") + f"{kind}*", f"{folder}{kind}*", name]

    is_safe = {
        glob: not any(fnmatchcase(name, glob) for name in others)
        for glob in {glob for name in own for glob in choices(name)[:2]}
    }
    return sorted({next(g for g in choices(name) if is_safe.get(g, True)) for name in own})


def _metrics(measured: Sequence[str], expressions: dict[str, str]) -> Iterator[str]:
    if measured:
        listed = ", ".join(measured[:12]) + ", ..." * (len(measured) > 12)
        yield f"\n# The deck's measurements are metrics already: {listed}."
    if not expressions:
        yield "\n" * (not measured) + "# metrics:\n#   name: any ngspice expression"
        return
    yield (
        "\n" * (not measured)
        + "metrics:   # from what the deck shows; any ngspice expression will do"
    )
    yield from (f"  {_quoted(name)}: {_quoted(text)}" for name, text in expressions.items())


def _specs(nominal: dict[str, float | None]) -> Iterator[str]:
    yield "\n# Give limits to get a yield. These are placeholders, 10% about the nominal values."
    yield "# specs:"
    for name, value in list(nominal.items())[:MOST_SPECS] or [("name", None)]:
        centre = value or 0.0
        margin = abs(centre) / 10 or 0.01
        yield f"#   {_quoted(name)}: {_range(centre - margin, centre + margin)}"


def _design(survey: DeckSurvey) -> Iterator[str]:
    values = [(name, value) for name, value in survey.parameters.items() if value > 0]
    if free := [(name, value) for name, value in values if not is_switch(name)][:3]:
        yield "\n# design:   # the .params that `spiceyield size` may change to meet the target"
        yield "#   parameters:"
        yield from (
            f"#     {_quoted(name)}: {_range(value / 2, 4 * value)}" for name, value in free
        )


def _range(least: float, most: float) -> str:
    low, high = (engineering(it).replace("µ", "u").replace("M", "meg") for it in (least, most))
    return f"{{min: {low}, max: {high}}}"


_CORNERS = """\
# corners:   # each on the same draws; one may also set `sections`, `sources` and `parameters`
#   hot: {temperature: 125}
#   cold: {temperature: -40}

"""
_REST = """\
# target: {{yield: 99%}}   # exit with 1 unless this is shown to be met

{corners}method: {{name: monte-carlo, samples: 1000}}   # for rare failures, {{name: high-sigma}}\
"""
