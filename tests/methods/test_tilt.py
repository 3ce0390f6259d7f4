import numpy as np
import pytest

from orchestrator.estimators.quadric import Quadric
from orchestrator.methods.rare.process import Process
from orchestrator.methods.rare.tilt import Mixture, Tilt
from orchestrator.model import Variable

KINDS = (
    Variable("normal"),
    Variable("bent"),
    Variable("uniform", distribution="uniform"),
    Variable("truncated", truncate=2.0),
    Variable("switch", distribution="two-point"),
)


def test_weights_restore_the_true_process_for_every_kind_of_variable():
    process = Process(KINDS)
    slope = -np.array([0.5, 0.1, 0.5, -0.5, 0.5])
    bent = Quadric(2.0, slope, np.eye(5)[:, [1]], np.array([-0.2]))
    flat = Quadric.plane(slope, 1.5)
    sharp = Quadric.plane(np.array([0.6, 0.8, 0, 0, 0]), 2.5)
    everything = Quadric.plane(slope, 0.0)
    tilts = [Tilt.towards(surface, process) for surface in (bent, flat, sharp, everything)]
    mixture = Mixture.of(process, tilts, np.array([1, 1, 1, 3.0]))
    points = process.variates(mixture.draw(np.random.default_rng(0), 400_000))
    weights = mixture.weights(points) / len(points)
    assert weights.sum() == pytest.approx(1, abs=0.005)
    assert weights @ points == pytest.approx(np.zeros(5), abs=0.01)
    assert weights @ points**2 == pytest.approx(np.ones(5), abs=0.015)


def test_a_plane_gives_the_classic_mean_shift():
    normal = np.array([0.6, -0.8])
    tilt = Tilt.towards(Quadric.plane(normal, 5.0), Process(KINDS[:2]))
    assert tilt.centre == pytest.approx(5 * normal, rel=1e-4)
    assert tilt.distance == pytest.approx(5, rel=1e-3)
