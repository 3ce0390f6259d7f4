"""The metrics that a deck's author would choose.

They are what the deck measures, prints, plots or writes, if it varies; of a curve, its peak, or
else its least or mean value; failing those, its nodes.
"""

import math
import re
from collections.abc import Container, Iterator, Mapping, Set
from dataclasses import dataclass, replace

import numpy as np

from orchestrator.control.conditions import MoreCornersError
from orchestrator.control.loops import NUMBERED_PLOT
from orchestrator.control.metrics import METRIC, Prominence, Script
from orchestrator.control.outputs import as_name
from orchestrator.control.reading import top_level_nodes
from orchestrator.control.syntax import argument, written_by
from orchestrator.model import QUIETLY, Proving
from orchestrator.netlist.cards import Card
from orchestrator.netlist.control import ANALYSES, TRANSFORMS, is_testbench
from orchestrator.netlist.hierarchy import definitions
from orchestrator.spice.compile import first_look
from orchestrator.spice.loading import Loaded, load
from orchestrator.spice.sequence import in_order, kind_of
from orchestrator.spice.survey import DeckSurvey
from orchestrator.study import Corner, Study

_RAILS = re.compile(r"/?(gnd.*|.?v(dd|ss|cc|ee|pwr|gnd).*)")
_VOLTAGE = re.compile(r"(?:\w+\.)?v ?\(([^()]+)\)|(\w+)")
_CURRENT = re.compile(r"(?:[\w{}$]+\.)?(?:i ?\([^()]+\)|[\w.]+#branch)")
_MOST_NODES = 16
_REDUCTIONS = {
    "peak": "vecmax({0})",
    "least": "vecmin({0})",
    "mean": "mean({0})",
    "peak_mag": "vecmax(mag({0}))",
    "least_mag": "vecmin(mag({0}))",
}
_CLEARLY, _AT_ALL = 1e-4, 1e-9
"""How far a figure must move, as a share of its waveform's size, to be said to vary."""


@dataclass(frozen=True, slots=True)
class ShownMetric:
    """A number that a deck shows, or that sums up a curve that it shows."""

    name: str
    expression: str
    """As a study would write it."""
    reference: str
    """The same by the name that it has in the testbench, which holds wherever it stands."""
    nominal: float

    def repeats(self, other: "ShownMetric") -> bool:
        is_close = math.isclose(self.nominal, other.nominal, rel_tol=1e-3)
        return is_close and self.expression == other.expression


def only_measures(study: Study) -> bool:
    """Whether the deck has a `meas` and shows nothing, which leaves no metric to be chosen."""
    loaded = _first_corner(study)
    cards = (*loaded.deck.cards, *loaded.deck.control)
    return not loaded.reading.script.shown and any(c.head in (".meas", "meas") for c in cards)


def candidates(
    study: Study, survey: DeckSurvey, proving: Proving = QUIETLY
) -> tuple[list[str], list[ShownMetric]]:
    """The metrics that the deck measures, and further ones that vary among what it shows.

    Where it measures and shows nothing that varies, they are its nodes; and if those stand still
    too, what it shows, for the user to make it vary.
    """
    loaded = _first_corner(study)
    script = loaded.reading.script
    nodes = _node_plots(loaded)
    shown = {**script.shown, **{name: text for name, (text, _) in nodes.items()}}
    script.attached += [
        (kind, Card(f"{METRIC} {n} = {t}", loaded.deck.place)) for n, (t, kind) in nodes.items()
    ]
    everything = replace(
        script,
        prominence={n: r for n, r in script.prominence.items() if n not in shown},
        attached=[
            (kind, each) for kind, c in script.attached for each in _with_reductions(c, shown)
        ],
    )
    commands = tuple(each for card in loaded.deck.control for each in _with_reductions(card, shown))
    loaded = replace(
        loaded,
        reading=replace(loaded.reading, script=everything),
        deck=replace(loaded.deck, control=commands),
    )
    values = first_look(loaded, study, proving)
    derived = {f"sy_{how}_{name}" for name in shown for how in _REDUCTIONS}
    always = {n for n in shown if script.prominence.get(n) == Prominence.ALWAYS}
    measured = [n for n in values if n not in derived and (n not in shown or n in always)]
    free = [
        name
        for name, text in shown.items()
        if name not in measured and (name == text or not _is_held(text, survey.held_nodes))
        if text not in {shown[other] for other in always} - {name}
    ]
    astray = set(_overtaken(loaded))

    def chosen(names: Container[str], *, must_vary: bool) -> list[ShownMetric]:
        found = dict[str, ShownMetric]()
        for name in (name for name in free if name in names):
            each = _candidate(name, script, shown[name], values, must_vary=must_vary)
            if each and not any(map(each.repeats, found.values())):
                found[name] = each
        return [replace(c, expression=c.reference) if n in astray else c for n, c in found.items()]

    own = chosen(script.shown, must_vary=True)
    if own or measured:
        return measured, own
    return [], chosen(nodes, must_vary=True) or chosen(script.shown, must_vary=False)


def _is_held(text: str, held_nodes: Set[str]) -> bool:
    found = _VOLTAGE.fullmatch(text)
    return found is not None and set(re.findall(r'[^\s,"]+', found[1] or found[2])) <= held_nodes


def _overtaken(loaded: Loaded) -> Iterator[str]:
    """The shown expressions that, in a study's `metrics`, would belong to a later analysis.

    One that is shown after a sweep goes to the last sweep, and one after an `op` to the last `op`.
    """
    deck, script = loaded.deck, loaded.reading.script
    analyses = [card for card in deck.cards if is_testbench(card) and card.head != ".meas"]
    kinds, after = list[str](), dict[str, int]()
    for card in in_order(analyses, deck.control, replaces=False):
        if kind_of(card) in (*ANALYSES, *TRANSFORMS):
            kinds.append(kind_of(card))
        elif card.head == METRIC:
            after[argument(card).split()[0]] = len(kinds) - 1
    for kind, card in script.attached:
        after |= {argument(card).split()[0]: at for at, each in enumerate(kinds) if each == kind}
    for name, text in script.shown.items():
        if name in after and not NUMBERED_PLOT.search(text):
            are_ops = [kind == "op" for kind in kinds[after[name] :]]
            if are_ops[0] in are_ops[1:]:
                yield name


def _first_corner(study: Study) -> Loaded:
    try:
        return load(study, next(iter(study.corners.values()), Corner()))
    except MoreCornersError as more:
        return load(study, next(iter(more.corners.values())))


def _node_plots(loaded: Loaded) -> dict[str, tuple[str, str]]:
    """By name, an expression and its analysis: outputs first, and supplies last."""
    cards = (*loaded.deck.cards, *loaded.deck.control)
    kinds = [c.head.lstrip(".") for c in cards if c.head.lstrip(".") in ANALYSES]
    kind = kinds[-1] if kinds else "op"
    if kind == "noise":
        return {"output_noise": ("onoise_total", kind)}
    top = definitions(loaded.deck.cards)
    nodes = sorted(top_level_nodes(top), key=lambda n: ("out" not in n, bool(_RAILS.fullmatch(n))))
    texts = {
        f"v_{as_name(node).removeprefix('value_')}": f'v("{node}")' for node in nodes[:_MOST_NODES]
    }
    sources = [card.head for card in top.body if re.fullmatch(r"v\w*", card.head)][:4]
    texts |= {f"i_{source}": f"i({source})" for source in sources}
    taken = loaded.reading.script.prominence
    return {name: (text, kind) for name, text in texts.items() if name not in taken}


def _with_reductions(card: Card, shown: Mapping[str, str]) -> Iterator[Card]:
    yield card
    name, _, text = argument(card).partition(" = ")
    if card.head != METRIC:
        name = text = "".join(written_by(card)[:1]) if card.head == "let" else ""
    if name in shown:
        for how, form in _REDUCTIONS.items():
            yield Card(f"{METRIC} sy_{how}_{name} = {form.format(text)}", card.place)


def _candidate(
    name: str, script: Script, text: str, values: Mapping[str, np.ndarray], *, must_vary: bool
) -> ShownMetric | None:
    """The expression itself if it is a number, or else the first summary of it that varies."""
    is_current = _CURRENT.fullmatch(text) is not None
    text = re.sub(r'\("([^"(),]+)"\)', r"(\1)", text)
    reference = name if name in script.shown else text
    text = reference if "$" in text or "sy_" in text else text
    forms = {name: (name, "{0}")} if name in values else {}
    if not forms:
        is_real = f"sy_mean_{name}" in values
        short = re.sub(r"^v_", "", name)
        forms = {
            f"sy_{how}_{name}": (f"{how.removesuffix('_mag')}_{short}", form)
            for how, form in _REDUCTIONS.items()
            if f"sy_{how}_{name}" in values and is_real != how.endswith("_mag")
        }
    peak, least = (f"sy_{how}_{name}" for how in ("peak", "least"))
    if is_current and {peak, least} <= forms.keys() and -values[least][0] > values[peak][0]:
        forms = {least: forms[least], **forms}  # what a source gives out counts as negative
    if not must_vary:
        forms = dict(sorted(forms.items(), key=lambda form: values[form[0]][0] == 0))
    size = max((np.nanmax(np.abs([0.0, *values[key]])) for key in forms), default=0.0)
    for share in (_CLEARLY, _AT_ALL):
        for key, (label, form) in forms.items():
            nominal, *others = values[key].tolist()
            varies = any(abs(other - nominal) > share * size for other in others)
            if np.isfinite(nominal) and (varies or not must_vary):
                return ShownMetric(label, form.format(text), form.format(reference), nominal)
    return None
