"""Decks to size, whose failure probability and least cost are known exactly."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.stats import norm

TARGET = norm.sf(3)
_BOTH_SIDES = norm.isf(TARGET / 2)


@dataclass(frozen=True)
class KnownOptimum:
    study: dict
    failure: Callable
    cost: Callable
    """Both take the design parameters by name."""
    least: float


def _study(deck, metrics, specs, parameters, minimize):
    return {
        "circuit": {"text": f"to size\n{deck}\n.op\n"},
        "metrics": metrics,
        "specs": specs,
        "target": {"sigma": 3},
        "design": {"parameters": parameters, "minimize": minimize},
    }


def shared_area(*slopes):
    """Offsets of slope / sqrt(area) add up. The best areas are in proportion to the slopes."""
    names = [f"a{n}" for n in range(len(slopes))]
    deck = "\n".join(
        f".param a{n}=1\nv{n} n{n + 1} {f'n{n}' if n else 0} {{agauss(0, {slope}, 1) / sqrt(a{n})}}"
        for n, slope in enumerate(slopes)
    )

    def failure(**areas):
        variance = sum(slope**2 / areas[name] for name, slope in zip(names, slopes, strict=True))
        return 2 * norm.sf(4 / np.sqrt(variance))

    study = _study(
        deck,
        {"y": f"v(n{len(slopes)})"},
        {"y": {"min": -4, "max": 4}},
        {name: {"min": 0.2, "max": 200} for name in names},
        " + ".join(names),
    )
    least = (sum(slopes) * _BOTH_SIDES / 4) ** 2
    return KnownOptimum(study, failure, lambda **areas: sum(areas.values()), least)


def centring(metric, spec):
    """The nominal starts outside its window, and the area is least with it in the middle."""

    def failure(trim, area):
        return norm.sf((5 - trim**2) * area**0.5) + norm.sf((trim**2 - 3) * area**0.5)

    study = _study(
        ".param trim=0.5 area=1\nv1 y 0 {trim * trim + agauss(0, 1, 1) / sqrt(area)}",
        {"y": metric},
        {"y": spec},
        {"trim": {"min": 0, "max": 4}, "area": {"min": 1, "max": 100}},
        "area",
    )
    return KnownOptimum(study, failure, lambda trim, area: area, _BOTH_SIDES**2)


def pulling_apart():
    """Width lowers the offset and raises the delay, which only more of a measured power mends."""

    def failure(w, bias):
        offset, delay = norm.sf(w**0.5), norm.sf(np.log(2 * bias / w) / 0.2)
        return offset + delay - offset * delay

    def bias_for(w):
        return brentq(lambda bias: failure(w, bias) - TARGET, 1e-2, 1e3)

    study = _study(
        ".param w=1 bias=1\nv1 a 0 {agauss(0, 1, 1) / sqrt(w)}\n"
        "v2 b 0 {w / bias * exp(agauss(0, 0.2, 1))}\nv3 p 0 {2 * bias}",
        {"offset": "v(a)", "delay": "v(b)", "power": "v(p)"},
        {"offset": {"max": 1}, "delay": {"max": 2}},
        {"w": {"min": 1, "max": 50, "step": 0.25}, "bias": {"min": 0.1, "max": 100}},
        "w + power",
    )
    least = min(w + 2 * bias_for(w) for w in np.arange(9.25, 20, 0.25))
    return KnownOptimum(study, failure, lambda w, bias: w + 2 * bias, least)


KNOWN_OPTIMA = {
    "area shared by 4": shared_area(1, 2, 3, 6),
    "centring": centring("v(y)", {"min": 3, "max": 5}),
    "centring an absolute value": centring("abs(v(y) - 4)", {"max": 1}),
    "two specs that pull apart": pulling_apart(),
}
