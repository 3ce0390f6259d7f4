"""A study's nested process model as one multinormal distribution of its device values."""

from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from orchestrator.arrays import Floats, Ints
from orchestrator.errors import InputError, did_you_mean
from orchestrator.estimators.attribution import unit_variates
from orchestrator.methods.influence import slopes
from orchestrator.model import LEVELS, Model
from orchestrator.sampling.function import open_circuit
from orchestrator.store import Run
from orchestrator.study import StudyLike

_MOST_VALUES = 4000
_BATCH = 256


@dataclass(frozen=True, slots=True)
class Multinormal:
    """The means and covariances of the device values `names`, such as `m1.l`.

    Example:
        >>> spiceyield.equivalent_covariance(study, match="r*").mean.tolist()
        [1000.0, 1000.0]
    """

    names: tuple[str, ...]
    mean: Floats
    covariance: Floats
    levels: dict[str, Floats]
    """What each level contributes to `covariance`."""


def equivalent_covariance(
    study: StudyLike | Run, corner: str | None = None, *, match: str = "*"
) -> Multinormal:
    """A study's process as one multinormal of device values: equations 6 to 10 of Gibson et al.

    Two devices covary by the levels that they share. This is exact, truncation included, for values
    that are linear in their draws; of others, it describes the line through ±1 sigma.

    Args:
        study: A study, or a run.
        corner: By default a study's first, and a run's worst.
        match: A glob on the names of the values.

    Example:
        >>> spiceyield.equivalent_covariance(study, match="r*").covariance.round().tolist()
        [[100.0, 0.0], [0.0, 100.0]]
    """
    with open_circuit(study, corner, jobs=1) as circuit:
        about = circuit.about
        names = [quantity.name for quantity in about.quantities]
        chosen = np.flatnonzero([fnmatchcase(name, match.lower()) for name in names])
        if not len(chosen):
            raise InputError(f"'{match}' matches no value that varies{did_you_mean(match, names)}")
        if len(chosen) > _MOST_VALUES:
            raise InputError(f"{len(chosen):,} values vary, too many for a matrix; narrow `match`")
        levels = np.array([variable.level for variable in about.variables])
        parts: dict[str, Floats] = {
            level: _covariance(circuit.model, chosen, np.flatnonzero(levels == level))
            for level in LEVELS
            if level in levels
        }
        mean = circuit.model.realise(np.zeros((1, len(levels))))[0, chosen]
    total = np.sum(list(parts.values()), axis=0)
    return Multinormal(tuple(names[index] for index in chosen), mean, total, parts)


def _covariance(model: Model, values: Ints, columns: Ints) -> Floats:
    variables = model.about.variables
    at_one_sigma = unit_variates(variables, np.ones((1, len(variables))))[0]
    covariance = np.zeros((len(values), len(values)))
    for batch in np.split(columns, range(_BATCH, len(columns), _BATCH)):
        loadings = slopes(model.realise, batch, len(variables), 1.0)[values] / at_one_sigma[batch]
        covariance += loadings @ loadings.T
    return covariance
