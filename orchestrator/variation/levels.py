"""Nested process models: which variables move which parameter of which device.

Nothing here knows of decks, so every kind of circuit model draws the same process.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fnmatch import translate

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.errors import InputError, Place, nearest_or_all
from orchestrator.model import LEVELS, Level, Variable
from orchestrator.study.values import Amount
from orchestrator.study.variation import LevelSpread, Variation
from orchestrator.variation.marginals import REACH, law_of


@dataclass(frozen=True, slots=True)
class Deviation:
    """What one level of one `devices` entry adds to one parameter of one device."""

    device: str
    parameter: str
    entry: int
    level: Level
    sigma: Amount | None
    pelgrom: Amount | None
    mix: tuple[tuple[Variable, float], ...]
    """The deviation in standard deviations: the sum of these variates, each times its weight."""
    mean: Amount | None = None
    """The middle of a range that is not symmetric, such as -20% to +80%."""

    @property
    def is_relative(self) -> bool:
        return any(amount.relative for amount in (self.sigma, self.pelgrom) if amount)

    def size(self, nominal: float, area: float = 1.0) -> float:
        """The standard deviation, for a device of this nominal value and W·L·m in µm²."""
        fixed = self.sigma.of(nominal) if self.sigma else 0.0
        scaled = self.pelgrom.of(nominal) / np.sqrt(area) if self.pelgrom else 0.0
        return float(np.hypot(fixed, scaled))


def deviations(
    variation: Variation, devices: Sequence[str], place: Callable[..., Place]
) -> Iterator[Deviation]:
    """All that `variation.devices` does to the named devices. `place` finds a key of the study."""
    index = _Index(devices)
    groups = _groups(variation, index, place)
    taken: set[tuple[Level, str, str]] = set()
    for number, entry in enumerate(variation.devices):
        where = place("variation", "devices", number, "match")
        matched = dict.fromkeys(d for pattern in entry.match for d in index.match(pattern, where))
        for level in (level for level in LEVELS if level in entry.levels):
            spread = entry.levels[level]
            law = law_of(spread)
            factor = _triangular_root(spread.correlation_matrix()) * REACH[law[0]]
            drawn: dict[str, list[Variable]] = {}
            for device in matched:
                owner = {"device": device, "group": groups.get(device, device)}.get(level, "")
                if owner not in drawn:
                    drawn[owner] = []
                    is_named_group = level == "group" and device in groups
                    for parameter in spread.parameters:
                        prefix = owner if is_named_group else _prefix(level, owner)
                        name = f"{prefix}.{parameter}"
                        # Each entry draws for itself, except that a named group is one thing.
                        if (level, owner, parameter) in taken and not is_named_group:
                            name += f"@{','.join(entry.match)}"
                        taken.add((level, owner, parameter))
                        drawn[owner].append(Variable(name, level, owner, parameter, *law))
                for parameter, row in zip(spread.parameters, factor.tolist(), strict=True):
                    mix = tuple((v, w) for v, w in zip(drawn[owner], row, strict=True) if w)
                    sigma, mean = _moments(spread, parameter)
                    pelgrom = spread.pelgrom.get(parameter)
                    yield Deviation(device, parameter, number, level, sigma, pelgrom, mix, mean)


def _moments(spread: LevelSpread, parameter: str) -> tuple[Amount | None, Amount | None]:
    """The standard deviation and the mean of a parameter's deviation."""
    if parameter not in spread.low:
        return spread.sigma.get(parameter), None
    low, high = spread.low[parameter], spread.high[parameter]
    # As for a .param, `95%` to `105%` are shares of the nominal value, not offsets from it.
    middle = (low.value + high.value) / 2 - (1 if low.relative and low.value > 0 else 0)
    sigma = (high.value - low.value) / 2 / REACH[law_of(spread)[0]]
    return Amount(sigma, low.relative), Amount(middle, low.relative) if middle else None


def _prefix(level: Level, owner: str) -> str:
    return {"device": owner, "group": f"{owner}.group"}.get(level, level)


def _triangular_root(matrix: Floats) -> Floats:
    """The Cholesky factor, extended to the singular matrices that a correlation of ±1 gives."""
    root = np.zeros_like(matrix)
    for column in range(len(matrix)):
        rest = matrix[column:, column] - root[column:, :column] @ root[column, :column]
        if rest[0] > 1e-12:
            root[column:, column] = rest / np.sqrt(rest[0])
    return root


def _groups(variation: Variation, index: "_Index", place: Callable[..., Place]) -> dict[str, str]:
    groups: dict[str, str] = {}
    for group, patterns in variation.groups.items():
        where = place("variation", "groups", group)
        for device in (d for pattern in patterns for d in index.match(pattern, where)):
            if groups.setdefault(device, group) != group:
                cause = f"{device} is in two groups, '{groups[device]}' and '{group}'"
                raise InputError(cause, where)
    return groups


class _Index:
    """Devices by their own name and by the name of each instance around them."""

    def __init__(self, devices: Sequence[str]) -> None:
        self.inside: dict[str, list[str]] = {}
        for device in devices:
            for end in re.finditer(r"\.|$", device):
                self.inside.setdefault(device[: end.start()], []).append(device)

    def match(self, pattern: str, place: Place) -> list[str]:
        # A name is tried as it stands first, since xm1[9] is also a glob.
        if pattern in self.inside:
            return self.inside[pattern]
        found = self._glob(pattern)
        if not found:
            if self._glob(f"*.{pattern}"):
                advice = f"; for devices inside subcircuits write '*.{pattern}'"
            else:
                advice = nearest_or_all(pattern, self.inside)
            raise InputError(f"'{pattern}' matches no device{advice}", place)
        return found

    def _glob(self, pattern: str) -> list[str]:
        fits = re.compile(translate(pattern)).match
        return [device for name, found in self.inside.items() if fits(name) for device in found]
