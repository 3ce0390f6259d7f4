"""Penalised least squares with a free intercept, solved once for every strength of penalty."""

import numpy as np

from orchestrator.arrays import Floats


class Ridge:
    """Minimises |y - c - Xβ|² + |β|²/ratio, for any ratio of prior variance to noise variance.

    It decomposes the smaller of XᵀX and XXᵀ, so it is as quick with many terms as with many rows.
    """

    def __init__(self, features: Floats) -> None:
        self.rows, columns = features.shape
        self.centre = features.mean(axis=0)
        self.centred = features - self.centre
        wide = columns >= self.rows
        gram = self.centred @ self.centred.T if wide else self.centred.T @ self.centred
        values, vectors = np.linalg.eigh(gram)
        kept = values > 1e-12 * max(values[-1], 0)
        self.spectrum: Floats = values[kept]
        vectors = vectors[:, kept]
        self.left = vectors if wide else self.centred @ (vectors / np.sqrt(self.spectrum))

    def solve(self, response: Floats, ratio: float) -> tuple[float, Floats]:
        """The intercept and the coefficients. An infinite ratio gives least squares."""
        along, _ = self.split(response)
        coefficients = self.centred.T @ (self.left @ (along / (self.spectrum + 1 / ratio)))
        return float(response.mean() - self.centre @ coefficients), coefficients

    def split(self, response: Floats) -> tuple[Floats, float]:
        """The centred response along each direction of the features, and the square of the rest."""
        centred = response - response.mean()
        along = self.left.T @ centred
        return along, float(np.sum((centred - self.left @ along) ** 2))

    def deviance(self, response: Floats, prior_variance: Floats, noise_variance: Floats) -> Floats:
        """-2·log evidence, but for a constant, at each pair of variances."""
        along, rest = self.split(response)
        variances = prior_variance[..., None] * self.spectrum + noise_variance[..., None]
        unspanned = self.rows - 1 - len(self.spectrum)
        deviance: Floats = np.sum(np.log(variances) + along**2 / variances, axis=-1)
        deviance += unspanned * np.log(noise_variance) + rest / noise_variance
        return deviance

    def held_out(self, response: Floats, ratio: float) -> Floats | None:
        """How far each row lies above a fit to the others; None for a single row."""
        if self.rows < 2:
            return None
        along, _ = self.split(response)
        # The limit of least squares that interpolates is reached with a vanishing penalty.
        kept = 1 / (1 + min(ratio, 1e9 / self.spectrum.min(initial=1.0)) * self.spectrum)
        residuals, freedom = self.left @ (kept * along), self.left**2 @ kept
        if len(self.spectrum) < self.rows - 1:
            outside = 1 - 1 / self.rows - np.sum(self.left**2, axis=1)
            beside = response - response.mean() - self.left @ along
            residuals += np.where(outside > 1e-9, beside, 0)
            freedom += np.where(outside > 1e-9, outside, 0)
        misses: Floats = residuals / freedom
        return misses
