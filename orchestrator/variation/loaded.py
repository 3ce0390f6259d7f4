"""Sizes, multipliers and the scale as ngspice loaded them, which a deck's text can belie."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

from orchestrator.variation.circuit import DeckLine


class Question(NamedTuple):
    """A parameter of a device, by ngspice's name for it, or of its model."""

    device: str
    parameter: str
    on_model: bool = False


class Probe(Protocol):
    """Asks ngspice about the nominal circuit. None is the answer where there is no such thing."""

    def instance_value(self, device: str, parameter: str) -> float | None: ...

    def model_value(self, device: str, parameter: str) -> float | None: ...

    def values(self, questions: Sequence[Question]) -> list[float | None]: ...

    def scale(self) -> float: ...

    def temperature(self) -> float: ...


def as_loaded(written: float | None, loaded: float) -> float:
    """ngspice's value. It prints six digits, so the written one supplies the rest if it agrees."""
    return written if written and math.isclose(written, loaded, rel_tol=3e-5) else loaded


class Sizes:
    """The widths, lengths and multipliers of some devices, asked for in one go."""

    def __init__(self, probe: Probe, devices: Iterable[DeckLine]) -> None:
        questions = [
            Question(device.spice_name, key)
            for device in devices
            for key in ("l", "w", "m", *(["mult"] if device.card.head[0] == "n" else []))
        ]
        self._loaded = dict(zip(questions, probe.values(questions), strict=True))

    def count(self, device: DeckLine) -> float:
        """How many are in parallel. A compiled model may have a `mult` of its own."""
        count, more = (self._loaded.get(Question(device.spice_name, key)) for key in ("m", "mult"))
        written = device.count * device.instance.multiplier
        return written if count is None else as_loaded(written, count * (more or 1.0))

    def area(self, device: DeckLine, scale: float) -> float | None:
        """W·L·m in µm²; None if the device has no width and length."""
        sizes = []
        for key in "lw":
            written, loaded = (
                device.nominal(key),
                self._loaded.get(Question(device.spice_name, key)),
            )
            sizes.append(abs(as_loaded(written, loaded / scale) if loaded else written or 0.0))
        return sizes[0] * sizes[1] * self.count(device) * (scale * 1e6) ** 2 or None
