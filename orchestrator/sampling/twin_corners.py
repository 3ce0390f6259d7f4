"""Corners that differ in the study and not in the circuit's answers."""

from collections.abc import Iterator, Mapping

import numpy as np

from orchestrator.model import Model

_TRIALS = 2


def twin_warnings(models: Mapping[str, Model]) -> Iterator[str]:
    """Those with equal nominal metrics are also compared at a few drawn points."""
    alike: dict[object, list[str]] = {}
    for name, model in models.items():
        if any(value is not None for value in model.about.nominal.values()):
            key = (model.about.variables, tuple(model.about.nominal.items()))
            alike.setdefault(key, []).append(name)
    for names in (names for names in alike.values() if len(names) > 1):
        twins: dict[bytes, list[str]] = {}
        for name in names:
            twins.setdefault(_answers(models[name]), []).append(name)
        for first, *others in twins.values():
            if others:
                yield (
                    f"the corners {', '.join([first, *others])} give the very same metrics: "
                    "nothing that is measured depends on what tells them apart"
                )


def _answers(model: Model) -> bytes:
    points = np.random.default_rng(0).standard_normal((_TRIALS, len(model.about.variables)))
    try:
        return np.nan_to_num(model.simulate(points).values, nan=np.inf).tobytes()
    finally:
        model.close()  # there may be hundreds; each starts again when it is next asked
