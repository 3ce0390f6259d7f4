"""Where a device's parameter lives: by key or position on its card, on its model, or by default."""

from dataclasses import dataclass

from orchestrator.netlist.cards import Field
from orchestrator.variation.circuit import DeckLine
from orchestrator.variation.elaborate import WAVEFORMS, first_value, is_number
from orchestrator.variation.formula import Value, nominal_of
from orchestrator.variation.loaded import Probe

MAIN_PARAMETERS = {
    "r": ("resistance", "r"),
    "c": ("capacitance", "cap", "c"),
    "l": ("inductance", "l"),
    "k": ("coefficient", "k"),
    **dict.fromkeys("vi", ("dc",)),
    **dict.fromkeys("efgh", ("gain",)),
    **dict.fromkeys("dqjz", ("area",)),
}
"""By the device's letter, the names of the parameter that its card may give without a key."""


@dataclass(frozen=True, slots=True)
class Setting:
    """A field of a device or of its model card, and its present value."""

    line: DeckLine
    field: Field
    value: Value

    @property
    def size(self) -> float:
        return abs(nominal_of(self.value))


def written(line: DeckLine, field: Field) -> Setting | None:
    value = line.value(field)
    return None if value is None else Setting(line, field, value)


def field_of(device: DeckLine, key: str) -> Field:
    """The field for an instance parameter; `value` stands for the device's main one."""
    card = device.card
    names = MAIN_PARAMETERS.get(card.head[0], ())
    if not names or (key not in names and (key != "value" or "area" in names)):
        return device.field(key)
    words = card.words[first_value(card) :]
    if device.model_word and "area" in names:
        words = card.words[card.words.index(device.model_word) + 1 :]
    elif "dc" in (texts := [word.text for word in words]):
        words = words[texts.index("dc") + 1 :]
    for word in [word for word in words if word != device.model_word][:1]:
        if is_number(word) or device.instance.scope.find(word.text):
            return word
    return device.field(next((name for name in names if name in card.keyed), names[0]))


class SettingFinder:
    """Finds parameters, asking ngspice for those that the deck leaves at their defaults."""

    def __init__(self, probe: Probe, scale: float) -> None:
        self.probe, self.scale = probe, scale
        self._defaults: dict[object, float | None] = {}

    def on_instance(self, device: DeckLine, name: str) -> Setting | None:
        field = field_of(device, name)
        if field.text or field in device.edits:
            return written(device, field)
        key = field.key or name
        if key == "dc" and device.card.names & {*WAVEFORMS}:
            return None  # it would have no effect on a transient, and a wrong one elsewhere
        model = device.models[0].card if device.models else None
        if model and key in model.keyed and key not in ("l", "w"):
            return None
        # Devices of one model have the same parameters, and some have the same default.
        kind = (model or device.card.head[0], key)
        if kind not in self._defaults or (
            self._defaults[kind] is not None and key not in ("delvto", "mulu0")
        ):
            self._defaults[kind] = self.probe.instance_value(device.spice_name, key)
        if (default := self._defaults[kind]) is None:
            return None
        reported_in = {"l": self.scale, "w": self.scale, "capacitance": device.count}
        return Setting(device, field, default / reported_in.get(key, 1.0))

    def on_models(self, device: DeckLine, *keys: str) -> list[Setting]:
        """On each of its cards, the first of `keys` that is written, or else has a default."""
        settings = []
        for model in device.models:
            given = [key for key in keys if key in model.card.keyed]
            found = [self._on_model(device, model, key) for key in given[:1] or keys]
            settings += sorted(filter(None, found), key=lambda setting: setting.value == 0.0)[:1]
        return settings

    def _on_model(self, device: DeckLine, model: DeckLine, key: str) -> Setting | None:
        field = model.field(key)
        if field.text or field in model.edits:
            return written(model, field)
        if (model.card, key, "model") not in self._defaults:
            self._defaults[model.card, key, "model"] = self.probe.model_value(
                device.spice_name, key
            )
        default = self._defaults[model.card, key, "model"]
        return None if default is None else Setting(model, field, default)
