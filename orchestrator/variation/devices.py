"""`variation.devices` on a deck: where each device parameter lives, and moving it there."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace

from orchestrator.errors import InputError, Place
from orchestrator.netlist.cards import Field
from orchestrator.study.variation import Variation
from orchestrator.variation.bins import ModelBinder, Probe
from orchestrator.variation.circuit import Line
from orchestrator.variation.elaborate import is_number
from orchestrator.variation.formula import Graph, Value, nominal_of
from orchestrator.variation.levels import Deviation, deviations

_VALUE_KEYS = {
    "r": ("resistance", "r"),
    "c": ("capacitance", "cap", "c"),
    "l": ("inductance", "l"),
    "v": ("dc",),
    "i": ("dc",),
}
_GEOMETRY = ("l", "w", "nf")


@dataclass(frozen=True, slots=True)
class _Knob:
    """A field of a device or of its model card, and its present value."""

    line: Line
    field: Field
    value: Value

    @property
    def size(self) -> float:
        return abs(nominal_of(self.value))


def vary_devices(
    variation: Variation, devices: list[Line], binder: ModelBinder, place: Callable[..., Place]
) -> None:
    """Move the parameters of `devices`, which are already bound to their models."""
    by_name = {device.name: device for device in devices}
    wanted: dict[str, dict[str, list[Deviation]]] = defaultdict(lambda: defaultdict(list))
    for deviation in deviations(variation, list(by_name), place):
        wanted[deviation.device][deviation.parameter].append(deviation)
    mover = _Mover(binder.graph, binder.probe, binder.scale, place)
    lacking: dict[tuple[int, str], str] = {}
    applied: set[tuple[int, str]] = set()
    for name, parameters in wanted.items():
        device = by_name[name]
        scaled = any(part.pelgrom for parts in parameters.values() for part in parts)
        area = mover.area(device) if scaled else None
        # The size comes first, as it decides which model cards the rest must go to.
        for stage in ([p for p in parameters if p in _GEOMETRY], parameters.keys() - {*_GEOMETRY}):
            originals = device.models
            device.models = [replace(model, edits=dict(model.edits)) for model in originals]
            for parameter in sorted(stage):
                keys = [(d.entry, parameter) for d in parameters[parameter]]
                if mover.move(device, parameter, parameters[parameter], area):
                    applied.update(keys)
                else:
                    lacking = dict.fromkeys(keys, name) | lacking
            device.models = list(map(_own_card, originals, device.models))
            if isinstance(stage, list) and stage and originals and originals[0].alias:
                binder.bind(device)
    for entry, parameter in lacking.keys() - applied:
        raise InputError(
            f"none of the matched devices, such as {lacking[entry, parameter]}, has a parameter "
            f"'{parameter}' with a plain value",
            place("variation", "devices", entry, "levels"),
        )


def _own_card(original: Line, moved: Line) -> Line:
    """`moved` as a card of its own, which devices that moved alike have in common."""
    if moved.edits == original.edits:
        return original
    cards = original.instance.used_models
    key = (original.card, *((f, v) for f, v in moved.edits.items() if not isinstance(v, list)))
    name = original.alias or original.card.words[1].text.replace(".", "_")
    return cards.setdefault(key, replace(moved, alias=f"{name}_copy{len(cards)}"))


class _Mover:
    def __init__(
        self, graph: Graph, probe: Probe, scale: float, place: Callable[..., Place]
    ) -> None:
        self.graph, self.probe, self.scale, self.place = graph, probe, scale, place
        self._has: dict[object, bool] = {}
        self._defaults: dict[object, float | None] = {}

    def area(self, device: Line) -> float | None:
        """W·L·m in µm², at the nominal point."""
        length, width = (self._on_instance(device, key) for key in "lw")
        if length is None or width is None or not length.size * width.size:
            return None
        count = nominal_of(device.value(device.field("m")) or 1.0) * device.instance.multiplier
        return length.size * width.size * count * (self.scale * 1e6) ** 2

    def move(
        self, device: Line, parameter: str, parts: list[Deviation], area: float | None
    ) -> bool:
        """Add the deviations to one parameter; False if the device has no such parameter."""

        def total(nominal: float) -> Value:
            return self._total(device, parts, nominal, area)

        if device.card.head[0] == "m" and parameter in ("vth", "tox", "mobility"):
            physical = {"vth": self._threshold, "tox": self._oxide, "mobility": self._mobility}
            return physical[parameter](device, total)
        knob = self._value(device) if parameter == "value" else self._on_instance(device, parameter)
        knobs = [knob] if knob else self._on_models(device, parameter)
        # ngspice scales a drawn length; the study's own figures are in metres.
        unit = self.scale if knob and parameter in ("l", "w") else 1.0
        for each in knobs:
            self._add(each, self.graph.apply("/", total(each.size * unit), unit))
        return bool(knobs)

    def _threshold(self, device: Line, total: Callable[[float], Value]) -> bool:
        """A positive deviation makes either kind of transistor harder to turn on."""
        cards = self._on_models(device, "vth0", "vtho", "vto", "vt0")
        shift = self._on_instance(device, "delvto")
        model = device.models[0].card if device.models else device.card
        sign = -1.0 if {"pmos", "pchan", "psoi"} & model.names else 1.0
        for knob in [shift] if shift else cards:
            self._add(knob, self.graph.apply("*", sign, total(cards[0].size if cards else 0.0)))
        return bool(shift or cards)

    def _oxide(self, device: Line, total: Callable[[float], Value]) -> bool:
        """The physical thickness moves with the electrical one; `toxm` is only a reference."""
        knobs = self._on_models(device, "toxe", "tox")
        for knob in knobs:
            shift = total(knob.size)
            self._add(knob, shift)
            if physical := _written(knob.line, "toxp"):
                self._add(physical, shift)
        return bool(knobs)

    def _mobility(self, device: Line, total: Callable[[float], Value]) -> bool:
        # A level-1 card that gives kp ignores its u0.
        cards = self._on_models(device, "kp", "u0", "uo", by_default="u0")
        factor = self._on_instance(device, "mulu0")
        nominal = (cards[0].size if cards else 0.0) or 1.0
        share = self.graph.apply("/", total(nominal), nominal)
        for knob in [factor] if factor else cards:
            self._add(knob, self.graph.apply("*", knob.value, share))
        return bool(factor or cards)

    def _total(
        self, device: Line, parts: list[Deviation], nominal: float, area: float | None
    ) -> Value:
        total: Value = 0.0
        for part in parts:
            amounts = [amount for amount in (part.sigma, part.pelgrom) if amount]
            cause = None
            if part.pelgrom and area is None:
                cause = f"pelgrom needs a width and a length, which {device.name} does not have"
            elif nominal == 0 and any(amount.relative for amount in amounts):
                cause = f"{part.parameter} of {device.name} is 0, so a percentage never varies"
            if cause:
                keys = ("variation", "devices", part.entry, "levels", part.level)
                raise InputError(cause, self.place(*keys))
            size = part.size(nominal, area or 1.0)
            for variable, weight in part.mix:
                if device.instance.wraps_one_device and variable.device == device.name:
                    variable = replace(variable, device=device.instance.scope.path)  # as the PDK's
                total = self.graph.shifted(total, size * weight, self.graph.variate(variable))
        return total

    def _add(self, knob: _Knob, shift: Value) -> None:
        knob.line.edits[knob.field] = self.graph.apply("+", knob.value, shift)

    def _value(self, device: Line) -> _Knob | None:
        keys = _VALUE_KEYS.get(device.card.head[0], ())
        if not keys:
            return None
        scope = device.instance.scope
        for word in device.card.words[3:5]:
            if word != device.model_word and (is_number(word) or scope.find(word.text)):
                value = device.value(word)
                return None if value is None else _Knob(device, word, value)
            if word != device.model_word and word.text != "dc":
                return None
        written = [key for key in keys if key in device.card.keyed]
        return self._on_instance(device, (written or keys)[0])

    def _on_instance(self, device: Line, key: str) -> _Knob | None:
        """An instance parameter, as written or else at the value that ngspice gives it."""
        field = device.field(key)
        if field.text or field in device.edits:
            return _written(device, key)
        model = device.models[0].card if device.models else None
        if model and key in model.keyed and key not in _GEOMETRY:
            return None
        kind = (model or device.card.head[0], key)
        if kind not in self._has:
            self._defaults[kind] = self.probe.instance_value(device.spice_name, key)
            self._has[kind] = self._defaults[kind] is not None
        elif self._has[kind] and key not in ("delvto", "mulu0"):
            self._defaults[kind] = self.probe.instance_value(device.spice_name, key)
        default = self._defaults[kind]
        if default is None:
            return None
        return _Knob(device, field, default / self.scale if key in ("l", "w") else default)

    def _on_models(self, device: Line, *keys: str, by_default: str = "") -> list[_Knob]:
        """On each of its cards, the first of `keys` that is written, or else ngspice's default."""
        knobs = []
        for model in device.models:
            written = [key for key in keys if key in model.card.keyed]
            if written:
                knobs.append(_written(model, written[0]))
                continue
            for key in (by_default,) if by_default else keys:
                if (model.card, key, "model") not in self._defaults:
                    value = self.probe.model_value(device.spice_name, key)
                    self._defaults[model.card, key, "model"] = value
                if (default := self._defaults[model.card, key, "model"]) is not None:
                    knobs.append(_written(model, key) or _Knob(model, model.field(key), default))
                    break
        return [knob for knob in knobs if knob]


def _written(line: Line, key: str) -> _Knob | None:
    field = line.field(key)
    value = line.value(field)
    return None if value is None else _Knob(line, field, value)
