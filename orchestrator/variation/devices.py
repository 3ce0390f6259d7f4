"""`variation.devices` on a deck: moving each device's parameters by its deviations."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

from orchestrator.errors import InputError, Place
from orchestrator.netlist.expression import unquoted
from orchestrator.variation.behavioural import Pieces
from orchestrator.variation.bins import ModelBinder
from orchestrator.variation.circuit import DeckLine
from orchestrator.variation.formula import Graph, Value
from orchestrator.variation.levels import Deviation
from orchestrator.variation.loaded import Sizes
from orchestrator.variation.settings import Setting, SettingFinder, field_of, written

Total = Callable[[float], Value]
"""The sum of a parameter's deviations, given the nominal value that percentages refer to."""

_GEOMETRY = ("l", "w", "nf")


def by_device(deviations: Iterable[Deviation]) -> dict[str, dict[str, list[Deviation]]]:
    found: dict[str, dict[str, list[Deviation]]] = defaultdict(lambda: defaultdict(list))
    for deviation in deviations:
        found[deviation.device][deviation.parameter].append(deviation)
    return found


def total_of(
    graph: Graph,
    place: Callable[..., Place],
    parts: Sequence[Deviation],
    area: float | None,
    nominal: float,
) -> Value:
    """The sum of the deviations of one parameter, on a device of this W·L·m in µm²."""
    total: Value = 0.0
    for part in parts:
        cause = None
        if part.pelgrom and area is None:
            cause = f"pelgrom needs a width and a length, which {part.device} does not have"
        elif nominal == 0 and part.is_relative:
            cause = f"{part.parameter} of {part.device} is 0, so a percentage never varies"
        if cause:
            raise InputError(cause, place("variation", "devices", part.entry, "levels", part.level))
        if part.mean:
            total = graph.apply("+", total, graph.offset(part.mean.of(nominal)))
        size = part.size(nominal, area or 1.0)
        for variable, weight in part.mix:
            if variable.name in graph.deck_names:  # the deck has a draw of its own on this value
                variable = replace(variable, name=f"{variable.name}#study")
            total = graph.shifted(total, size * weight, graph.variate(variable))
    return total


def vary_devices(
    deviations: Sequence[Deviation],
    done: Iterable[Deviation],
    devices: list[DeckLine],
    binder: ModelBinder,
    place: Callable[..., Place],
) -> list[str]:
    """Move the parameters of `devices`, which are already bound to their models. Gives warnings.

    Those deviations that are `done` have moved the arguments of instances.
    """
    by_name = {device.name: device for device in devices}
    scaled = dict.fromkeys(by_name[part.device] for part in deviations if part.pelgrom)
    mover = _Mover(binder, Sizes(binder.probe, scaled), place)
    moved = defaultdict(set, {(part.entry, part.parameter): {"x"} for part in done})
    lacking: dict[tuple[int, str], list[DeckLine]] = defaultdict(list)
    for name, parameters in by_device(deviations).items():
        device = by_name[name]
        for parameter, has_moved in mover.move_all(device, parameters).items():
            for key in {(part.entry, parameter) for part in parameters[parameter]}:
                moved[key].add(device.card.head[0]) if has_moved else lacking[key].append(device)
    warnings = []
    for (entry, parameter), passed_over in sorted(lacking.items()):
        where, kinds = place("variation", "devices", entry, "levels"), moved[entry, parameter]
        if not kinds:
            example = passed_over[0].name
            cause = f"none of the matched devices, such as {example}, has a parameter '{parameter}'"
            raise InputError(cause, where)
        # A glob also catches other kinds of device, which it cannot have meant.
        if alike := [device.name for device in passed_over if device.card.head[0] in kinds]:
            warnings.append(f"{where}: {parameter} cannot be varied on {', '.join(alike[:4])}")
    return warnings


class _Mover:
    def __init__(self, binder: ModelBinder, sizes: Sizes, place: Callable[..., Place]) -> None:
        self.binder, self.graph, self.scale = binder, binder.graph, binder.scale
        self.finder = SettingFinder(binder.probe, binder.scale)
        self.sizes, self.place = sizes, place

    def move_all(self, device: DeckLine, parameters: dict[str, list[Deviation]]) -> dict[str, bool]:
        """Add the deviations to the device; for each parameter, whether it has it."""
        scaled = any(part.pelgrom for parts in parameters.values() for part in parts)
        area = self.sizes.area(device, self.scale) if scaled else None
        moved = {}
        # The size comes first, as it decides which model cards the rest must go to.
        for is_size in (True, False):
            originals = device.models
            device.models = [replace(model, edits=dict(model.edits)) for model in originals]
            for name in sorted(name for name in parameters if (name in _GEOMETRY) == is_size):
                parts = [as_the_pdks(device, part) for part in parameters[name]]
                moved[name] = self._move(device, name, parts, area)
            device.models = list(map(_own_card, originals, device.models))
            if is_size and moved and originals and originals[0].alias:
                self.binder.bind(device)
        return moved

    def _move(
        self, device: DeckLine, name: str, parts: list[Deviation], area: float | None
    ) -> bool:
        total = partial(total_of, self.graph, self.place, parts, area)
        physical = {"vth": self._threshold, "tox": self._oxide, "mobility": self._mobility}
        if device.card.head[0] in "mjzn" and name in physical:
            return physical[name](device, total)
        field = field_of(device, name)
        if field.text and device.value(field) is None:
            device.edits[field] = self._behavioural(device, name, parts, area)
            return True
        setting = self.finder.on_instance(device, name)
        settings = [setting] if setting else self.finder.on_models(device, name)
        # ngspice scales a drawn length; the study's own figures are in metres.
        unit = self.scale if setting and name in ("l", "w") else 1.0
        for each in settings:
            self._add(each, self.graph.apply("/", total(each.size * unit), unit))
        return bool(settings)

    def _behavioural(
        self, device: DeckLine, name: str, parts: list[Deviation], area: float | None
    ) -> Pieces:
        """An expression that only ngspice can evaluate, such as a PDK's resistor has, moved."""
        field = field_of(device, name)
        present = device.edits.get(field, [field.text])
        assert isinstance(present, list)
        total = partial(total_of, self.graph, self.place, area=area, nominal=1.0)
        share = total([part for part in parts if part.is_relative])
        shift = total([part for part in parts if not part.is_relative])
        inner = [unquoted(p).replace("'", "") if isinstance(p, str) else p for p in present]
        moved: Pieces = ["(", *inner, ")*(1+(", share, "))+(", shift, ")"]
        return ["{", *moved, "}"] if field.text[0] in "{'" else moved

    def _threshold(self, device: DeckLine, total: Total) -> bool:
        """A positive deviation makes either kind of transistor harder to turn on."""
        cards = self.finder.on_models(device, "vth0", "vtho", "vto", "vt0")
        shift = self.finder.on_instance(device, "delvto")
        model = device.models[0].card if device.models else device.card
        sign = -1.0 if {"pmos", "pchan", "psoi"} & model.names else 1.0
        for setting in [shift] if shift else cards:
            self._add(setting, self.graph.apply("*", sign, total(cards[0].size if cards else 0.0)))
        return bool(shift or cards)

    def _oxide(self, device: DeckLine, total: Total) -> bool:
        """The physical thickness moves with the electrical one; `toxm` is only a reference."""
        settings = self.finder.on_models(device, "toxe", "tox", "toxo", "eot")
        for setting in settings:
            shift = total(setting.size)
            self._add(setting, shift)
            if physical := written(setting.line, setting.line.field("toxp")):
                self._add(physical, shift)
        return bool(settings)

    def _mobility(self, device: DeckLine, total: Total) -> bool:
        cards = self.finder.on_models(device, *_gain_parameters(device))
        factor = self.finder.on_instance(device, "mulu0")
        nominal = (cards[0].size if cards else 0.0) or 1.0
        share = self.graph.apply("/", total(nominal), nominal)
        for setting in [factor] if factor else cards:
            self._add(setting, self.graph.apply("*", setting.value, share))
        return bool(factor or cards)

    def _add(self, setting: Setting, shift: Value) -> None:
        setting.line.edits[setting.field] = self.graph.apply("+", setting.value, shift)


def _gain_parameters(device: DeckLine) -> list[str]:
    """The model parameters that the current is proportional to, in the order to try them."""
    if device.card.head[0] in "jz":
        return ["beta"]
    # Level 6 accepts u0 and never uses it, and so does a level-1 card that gives kp.
    if any(model.nominal("level") == 6 for model in device.models):
        return ["kc"]
    has_kp = any("kp" in model.card.keyed for model in device.models)
    return ["kp"] if has_kp else ["u0", "uo", "kp"]


def as_the_pdks(device: DeckLine, part: Deviation) -> Deviation:
    """A wrapped device's variables belong to its instance, as those of the PDK do."""
    if not device.instance.wraps_one_device:
        return part
    path = device.instance.scope.path
    mix = ((replace(v, device=path) if v.device == device.name else v, w) for v, w in part.mix)
    return replace(part, mix=tuple(mix))


def _own_card(original: DeckLine, moved: DeckLine) -> DeckLine:
    """`moved` as a card of its own, which devices that moved alike have in common."""
    if moved.edits == original.edits:
        return original
    cards = original.instance.used_models
    key = (original.card, *((f, v) for f, v in moved.edits.items() if not isinstance(v, list)))
    name = original.alias or original.card.words[1].text.replace(".", "_")
    return cards.setdefault(key, replace(moved, alias=f"{name}_copy{len(cards)}"))
