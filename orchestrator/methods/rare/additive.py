"""A metric that is a sum of one term for each variable, such as the leakage of an array.

No design point stands for such a failure: all terms rise a little, or any one of them runs away,
or both. Each term is measured along its own axis, which is the first-order cut-HDMR expansion of
Rabitz and Aliş (1999). The exponential tilt of a sum is a product of one-dimensional tilts, each
of which is tabulated. Terms are capped where they cause failure alone, as heavy tails require
(Asmussen and Glynn, 2007, VI.3).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize_scalar
from scipy.special import ndtr, ndtri

from orchestrator.arrays import Floats, Ints
from orchestrator.methods.rare.process import Process
from orchestrator.methods.rare.region import Region
from orchestrator.methods.rare.simulator import Search, Trials
from orchestrator.methods.rare.tilt import NOISE_WEIGHT, distance_of, strength_of

_SCREENING, _FURTHER = (-3.0, 3.0), (-6.0, -1.2, 1.2, 6.0)
"""Where every variable is probed, and where those that matter are too, in sigmas."""
PROBES = len(_SCREENING) + len(_FURTHER)
_KNOTS = np.sort(_SCREENING + _FURTHER)
_INERT = 1e-4
"""A variable with less than this share of the largest effect is left out."""
_POOR_FIT = 0.15
"""The share of the variance of plain draws beyond which the sum is no model of the metric."""

_STEP, _CELLS = 0.05, 360
_EDGES = _STEP * (np.arange(_CELLS + 1) - _CELLS / 2)
_MIDDLES = (_EDGES[1:] + _EDGES[:-1]) / 2
_TAILS = ndtr(-np.abs(_EDGES))
_MASSES = np.abs(np.diff(_TAILS))


@dataclass(frozen=True, slots=True)
class Terms:
    """A function of each of some variables, constant within each narrow cell of its normal."""

    process: Process
    columns: Ints
    table: Floats
    """Variables by cells."""

    def sum(self, points: Floats) -> Floats:
        normals = self.process.normals(points)[..., self.columns]
        cells = np.clip(normals / _STEP + _CELLS / 2, 0, _CELLS - 1).astype(int)
        total: Floats = self.table.take(cells + _CELLS * np.arange(len(self.columns))).sum(axis=-1)
        return total


@dataclass(frozen=True, slots=True)
class ProductTilt:
    """A proposal under which the variables stay independent."""

    log_ratios: Terms
    distance: float

    def move(self, normals: Floats) -> None:
        masses, columns = _MASSES * np.exp(self.log_ratios.table), self.log_ratios.columns
        for column, own in zip(columns, masses, strict=True):
            below = np.concatenate([[0], np.cumsum(own)])
            place = np.interp(ndtr(normals[:, column]), below, np.arange(_CELLS + 1))
            cell = np.minimum(place.astype(int), _CELLS - 1)
            tail = _TAILS[cell] + (place - cell) * (_TAILS[cell + 1] - _TAILS[cell])
            normals[:, column] = np.copysign(ndtri(tail), place - _CELLS / 2)

    def log_ratio(self, points: Floats) -> Floats:
        return self.log_ratios.sum(points)


@dataclass(frozen=True, eq=False)
class AdditiveRegion(Region):
    """Failure where `offset` and the sum of `terms` are negative."""

    offset: float
    terms: Terms

    def at(self, points: Floats) -> Floats:
        return self.offset + self.terms.sum(points)

    def project(self, points: Floats) -> Floats:
        return points * np.isin(np.arange(self.process.size), self.terms.columns)

    def proposal(self, shift: float = 0.0, noise: float = 0.0) -> ProductTilt:
        return self._tilt(shift, noise)[0]

    def in_sigmas(self) -> "AdditiveRegion":
        """Scaled so that the probability falls with the margin as it does beyond a plane."""
        tilt, strength = self._tilt(0.0, 0.0)
        scale = strength / max(tilt.distance, 1.0)
        terms = replace(self.terms, table=scale * self.terms.table)
        return replace(self, offset=scale * self.offset, terms=terms, noise=scale * self.noise)

    def _tilt(self, shift: float, noise: float) -> tuple[ProductTilt, float]:
        means = self.terms.table @ _MASSES
        room = self.offset - shift + float(means.sum())
        capped = np.maximum(self.terms.table - means[:, None], -max(room, 0.0))
        lowest = capped.min(axis=1)
        above = capped - lowest[:, None]

        def exponents(strength: float) -> Floats:
            limited: Floats = np.minimum(strength * above, 200)  # denormal numbers are slow
            return -limited

        def mean_margin(strength: float) -> float:
            masses = _MASSES * np.exp(exponents(strength))
            moved = np.sum(np.einsum("ij,ij->i", masses, capped) / masses.sum(axis=1))
            return float(room + moved - strength * NOISE_WEIGHT * noise**2)

        strength = strength_of(mean_margin, 300.0)
        scales = np.log(np.exp(exponents(strength)) @ _MASSES)
        rate = strength * room - np.sum(scales - strength * lowest) - (strength * noise) ** 2 / 2
        ratios = replace(self.terms, table=exponents(strength) - scales[:, None])
        return ProductTilt(ratios, distance_of(rate)), strength


@dataclass(frozen=True, slots=True)
class AxisProbes:
    """The margins with one variable at a time moved from the nominal."""

    columns: Ints
    margins: Floats
    """Variables by knots by limits."""


def probe_axes(nominal: Trials, limits: list[int]) -> Search[AxisProbes]:
    """Two batches: one to see which variables move the `limits`, and one for their shapes."""
    size = nominal.points.shape[1]

    def probe(columns: Ints, levels: tuple[float, ...]) -> Search[Floats]:
        points = np.zeros((len(columns), len(levels), size))
        points[np.arange(len(columns)), :, columns] = levels
        trials = yield points.reshape(-1, size)
        return trials.margins.reshape(len(columns), len(levels), -1)

    screened = yield from probe(np.arange(size), _SCREENING)
    effects = np.abs(screened - nominal.margins[0]).max(axis=1)[:, limits]
    largest = np.nan_to_num(effects, posinf=0).max(axis=0)
    columns = np.flatnonzero(~(effects < _INERT * largest).all(axis=1))
    margins = np.hstack([screened[columns], (yield from probe(columns, _FURTHER))])
    return AxisProbes(columns, margins[:, np.argsort(_SCREENING + _FURTHER)])


def fit_additive(
    probes: AxisProbes, limit: int, nominal: Trials, plain: Trials, process: Process
) -> AdditiveRegion | None:
    """The model of one margin, if it explains the `plain` draws. Its `nearest` is a placeholder.

    A metric may be the logarithm of a sum, or the like, so the sum is fitted to
    (exp(κ · margin) - 1) / κ, with the κ that suits the plain draws best.
    """
    plain = plain[np.isfinite(plain.margins[:, limit])]
    unit = float(plain.margins[:, limit].std()) if len(plain) > 10 else 0.0
    if not unit > 0:
        return None
    origin, actual = nominal.margins[0, limit] / unit, plain.margins[:, limit] / unit
    # A probe without a measurement has failed, which is all that is known of it.
    probed = np.nan_to_num(probes.margins[:, :, limit] / unit, nan=-0.2, posinf=1e6, neginf=-1e6)

    def fitted(bend: float) -> tuple[Terms, Floats, Floats]:
        def straight(margins: Floats) -> Floats:
            return np.expm1(np.minimum(bend * margins, 50)) / bend if bend else margins

        terms = Terms(process, probes.columns, _tabulated(straight(probed) - straight(origin)))
        return terms, straight(actual), straight(actual) - terms.sum(plain.points)

    def unexplained(bend: float) -> float:
        _, margins, residuals = fitted(bend)
        return float(residuals.var() / margins.var())

    bend = 0.0
    if unexplained(bend) > 2e-3:
        found = minimize_scalar(unexplained, bounds=(-1, 1), options={"xatol": 3e-3})
        bend = float(found.x) if found.fun < 0.5 * unexplained(bend) else bend
    terms, margins, residuals = fitted(bend)
    if not residuals.var() < _POOR_FIT * margins.var():
        return None
    spread = float(margins.std())
    terms = replace(terms, table=terms.table / spread)
    offset, noise = float(residuals.mean()) / spread, float(residuals.std()) / spread
    return AdditiveRegion(process, limit, nominal, noise, offset, terms).in_sigmas()


def _tabulated(effects: Floats) -> Floats:
    """From the knots to the cells, by way of the slopes of the chords from the nominal.

    Those are smooth even for an exponential, in their logarithm, where a spline through the
    effects themselves would ring.
    """
    chords = effects / _KNOTS
    signs = np.sign(chords[:, :1])
    monotone = (chords * signs > 0).all(axis=1)
    chords[monotone] = np.log(np.abs(chords[monotone]))
    spline = CubicSpline(_KNOTS, chords, axis=1)
    inner = np.clip(_MIDDLES, _KNOTS[0], _KNOTS[-1])
    table: Floats = spline(inner) + spline(inner, 1) * (_MIDDLES - inner)
    table[monotone] = signs[monotone] * np.exp(np.minimum(table[monotone], 60))
    table *= _MIDDLES
    return table
