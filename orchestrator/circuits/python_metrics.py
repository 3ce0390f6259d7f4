"""A deck's model with more metrics, which Python functions compute from each sample's waveforms."""

import contextlib
import copy
import math
import sys
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from orchestrator.arrays import Floats
from orchestrator.circuits.user_code import FrozenFunction, Function, freeze
from orchestrator.errors import InputError
from orchestrator.files.cache import digest
from orchestrator.model import Description, Model, Rows, Status
from orchestrator.spice import SpiceModel
from orchestrator.spice.waveforms import Waveforms
from orchestrator.study import Study

_HELD = 16
"""How many samples' waveforms a thread holds at once."""
_ONE_AT_A_TIME = threading.RLock()
"""Users' functions need not be safe for threads. The simulators still run side by side."""


class PythonMetricsModel:
    """A `Model`. Restoring one runs none of the user's code; simulating does."""

    def __init__(
        self,
        deck: SpiceModel,
        about: Description,
        frozen: dict[str, FrozenFunction],
        loaded: Mapping[str, Function] | None = None,
    ) -> None:
        self.deck, self.about, self.frozen = deck, about, frozen
        self._loaded = dict(loaded or {})

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "PythonMetricsModel":
        about = TypeAdapter(Description).validate_python(data["about"])
        frozen = TypeAdapter(dict[str, FrozenFunction]).validate_python(data["functions"])
        return cls(SpiceModel.from_json(data["deck"]), about, frozen)

    def to_json(self) -> dict[str, Any]:
        return {
            "kind": "python",
            "deck": self.deck.to_json(),
            "about": TypeAdapter(Description).dump_python(self.about, mode="json"),
            "functions": {name: asdict(function) for name, function in self.frozen.items()},
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.deck, self.about, self.frozen)

    def realise(self, points: Floats) -> Floats:
        return self.deck.realise(points)

    def close(self) -> None:
        self.deck.close()

    def simulate(self, points: Floats) -> Rows:
        metrics = self.about.metrics
        values = np.full((len(points), len(metrics)), np.nan)
        status, notes = np.zeros(len(points), np.int8), dict[int, str]()
        own = [name for name in metrics if name not in self.frozen]
        columns = [self.deck.about.metrics.index(name) for name in own]
        for start in range(0, len(points), _HELD):
            block = slice(start, start + _HELD)
            rows, traces = self.deck.traced(points[block])
            values[block, : len(own)] = rows.values[:, columns]
            status[block] = rows.status
            notes |= {start + row: note for row, note in rows.notes.items()}
            for row, waves in traces.items():
                values[start + row, len(own) :], faults = self._measure(waves)
                if faults:
                    notes[start + row] = "; ".join(
                        [*faults, *filter(None, [notes.get(start + row)])]
                    )
        measured = np.where(np.isnan(values).any(axis=1), Status.MISSING, Status.OK)
        return Rows(
            values, np.where(status < Status.ERROR, measured, status).astype(np.int8), notes
        )

    def _measure(self, waves: Waveforms) -> tuple[list[float], list[str]]:
        values, faults = [], []
        with _ONE_AT_A_TIME, contextlib.redirect_stdout(sys.stderr):
            for name, frozen in self.frozen.items():
                if name not in self._loaded:
                    self._loaded[name] = frozen.load()
                try:  # on a copy, so that one function's `v -= offset` cannot reach the next
                    values.append(_number(self._loaded[name](copy.deepcopy(waves))))
                except (Exception, SystemExit) as error:
                    values.append(math.nan)
                    faults.append(f"{name}: {frozen.explain(error)}")
        return values, faults


def _number(returned: Any) -> float:
    value = np.asarray(returned)
    if value.size != 1:
        raise InputError(f"it returned {value.size:,} values, not one")
    if value.dtype.kind not in "biufc" or value.imag.any():
        raise InputError(f"it returned {str(returned)[:60]}, which is not a real number")
    number = float(value.real.item())
    return number if math.isfinite(number) else math.nan


def with_python_metrics(study: Study, build: Callable[[Study], Model]) -> PythonMetricsModel:
    """`build` gives the model of a study that has expressions alone."""
    frozen, loaded = {}, {}
    for name, metric in study.python_metrics.items():
        try:
            frozen[name] = freeze(metric)
            loaded[name] = metric.function or frozen[name].load()
        except InputError as error:
            place = error.place or study.place("metrics", name)
            raise InputError(f"the metric '{name}': {error.cause}", place) from None
    taken = {name.lower() for name in frozen}
    deck = build(
        study.revised(
            metrics=study.expressions,
            specs={name: spec for name, spec in study.specs.items() if name.lower() not in taken},
            target=None,
            # A function may read the waveforms beyond the deck's last measurement.
            solver=study.solver.model_copy(update={"stop_when_measured": False}),
        )
    )
    if not isinstance(deck, SpiceModel):
        cause = (
            "a gate-level model has no waveforms for Python to measure; set 'fidelity: transistor'"
        )
        raise InputError(cause, study.place("metrics"))
    own = [name for name in deck.about.metrics if name.lower() not in taken]
    identity = digest([deck.about.identity, {name: it.identity for name, it in frozen.items()}])
    about = replace(deck.about, identity=identity, nominal=dict.fromkeys([*own, *frozen]))
    model = PythonMetricsModel(deck, about, frozen, loaded)
    try:
        model.about = _with_nominal(model, study)
    except BaseException:
        model.close()
        raise
    return model


def _with_nominal(model: PythonMetricsModel, study: Study) -> Description:
    about = model.about
    for _ in range(1 + (about.seconds < 1)):  # the first pays for starting and importing
        began = time.perf_counter()
        rows = model.simulate(np.zeros((1, len(about.variables))))
        seconds = time.perf_counter() - began
    values = [None if math.isnan(value) else value for value in rows.values[0].tolist()]
    nominal, warnings = dict(zip(about.metrics, values, strict=True)), about.warnings
    if missing := [name for name in model.frozen if nominal[name] is None]:
        cause = f"{', '.join(missing)} cannot be measured on the nominal circuit"
        reason = f" ({rows.notes[0]})" if rows.notes else ""
        warnings += (f"{study.place('metrics', missing[0])}: {cause}{reason}",)
    return replace(about, nominal=nominal, seconds=seconds, warnings=warnings)
