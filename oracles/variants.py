"""More limit states of the kinds in `reliability_problems`: turned, distorted, noisy and arrayed.

They keep a method from being fitted to one set of functions. `smooth` ones have a single region.
"""

from dataclasses import replace

import numpy as np
from scipy.signal import fftconvolve
from scipy.special import ndtr, ndtri

from oracles import limit_states as states
from oracles.reliability_problems import (
    CASES,
    CLOSED,
    CONVOLUTION,
    Case,
    all_weak,
    blend,
    either,
    scatter,
    tail,
    visible,
)

VARIANTS: dict[str, Case] = {}


def add(name, group, dimension, function, truth, source=CLOSED):
    VARIANTS[name] = Case(name, group, dimension, function, float(truth), source)


def add_state(name, group, state):
    add(name, group, len(state.variables), state.margins, state.truth)


def vary(name, base, function, dimension=None):
    case = (CASES | VARIANTS)[base]
    VARIANTS[name] = replace(
        case,
        name=name,
        dimension=dimension or case.dimension,
        function=lambda x: function(case.function, x),
    )


def turn(name, base, dimension):
    """The same function of `dimension` variables, each of its own a blend of all of them."""
    normals = np.random.default_rng(0).standard_normal((dimension, CASES[base].dimension))
    rotation = np.linalg.qr(normals)[0]
    vary(name, base, lambda f, x: f(x @ rotation), dimension)


def lognormal_sum_below(count, spread, level):
    """As in `reliability_problems`, on a coarser grid, since levels are solved for."""
    cells = 2**14
    step = level / (cells - 0.5)
    power = np.diff(ndtr(np.log((np.arange(cells) + 0.5) * step) / spread), prepend=0.0)
    total = np.ones(1)
    while count:
        if count & 1:
            total = fftconvolve(total, power)[:cells]
        power, count = fftconvolve(power, power)[:cells], count >> 1
    return float(total.sum())


def add_leakage(name, spread, side, level, count=200):
    below = lognormal_sum_below(count, spread, level)
    signs = np.where(np.arange(count) % 3, 1, -1)

    def margin(x):
        total = np.exp(spread * signs * x).sum(axis=1)
        return level - total if side == "max" else total - level

    add(name, "circuit", count, margin, 1 - below if side == "max" else below, CONVOLUTION)


def skews(x):
    return blend(x.reshape(len(x), 6, 64).swapaxes(1, 2).reshape(-1, 6), 0, 6).reshape(len(x), 64)


for _name, _state in states.PUBLISHED.items():
    add_state(f"{_name}_6".replace("-", "_"), "circuit", _state(states.SIX_SIGMA))
add_state("linear_3", "circuit", states.linear(tail(3)))
add_state("several_specs", "circuit", states.several_specs(states.SIX_SIGMA, 100))
add_state("column_of_32", "circuit", states.column(states.SIX_SIGMA, 100))
add_state("dense_of_300", "circuit", states.many_weak(states.SIX_SIGMA, 300))
vary("linear_exponential", "linear_6", lambda f, x: -np.expm1(-f(x) / 2), 100)
vary("linear_saturating", "linear_6", lambda f, x: np.round(np.tanh(f(x) / 3), 6), 100)

add(
    "both_sides_of_64",
    "circuit",
    384,
    lambda x: 6 - np.abs(skews(x)).max(axis=1),
    either(*[2 * tail(6)] * 64),
)
vary("worst_of_64_exponential", "worst_of_64", lambda f, x: -np.expm1(-f(x) / 3))
add_leakage("leakage_medium", 0.7, "max", 375)
add_leakage("leakage_floor_mild", 0.3, "min", 189)
add_leakage("leakage_floor_heavy", 1.2, "min", 245)
vary("leakage_in_decibels", "leakage_medium", lambda f, x: -10 * np.log10(1 - f(x) / 375))

turn("hidden_pair_turned", "hidden_pair", 60)
turn("hidden_all_3_turned", "hidden_all_3", 40)
turn("jump_turned", "jump", 50)
turn("pass_fail_turned", "pass_fail", 40)
turn("four_branch_turned", "four_branch", 50)
vary("jump_exponential", "jump", lambda f, x: -np.expm1(-f(x) / 3))
vary("hidden_pair_unmeasured", "hidden_pair", lambda f, x: np.where(f(x) < 0, np.nan, f(x)), 200)
add(
    "two_sided_noisy",
    "circuit",
    40,
    lambda x: 5.2 - np.abs(blend(x, 0, 10) + 0.2 * ndtri(scatter(x))),
    2 * tail(5.2 / np.hypot(1, 0.2)),
)
vary("worst_of_64_unmeasured", "worst_of_64", lambda f, x: np.where(f(x) < 0, np.nan, f(x)))
vary("worst_of_64_noisy", "worst_of_64", lambda f, x: f(x) + 0.01 * ndtri(scatter(x)))
vary("leakage_among_600", "leakage_heavy", lambda f, x: f(x[:, ::3]), 600)
vary("leakage_of_pairs", "leakage_mild", lambda f, x: f(0.8 * x[:, :200] - 0.6 * x[:, 200:]), 400)
turn("current_floor_turned", "current_floor_32", 40)
vary("window_unmeasured", "window_wide", lambda f, x: np.where(f(x) < 0, np.nan, visible(x)))
add(
    "floor_and_delay",
    "circuit",
    210,
    lambda x: np.column_stack(
        [VARIANTS["leakage_floor_heavy"].function(x[:, :200]), 4.6 - np.abs(blend(x, 200, 10))]
    ),
    either(VARIANTS["leakage_floor_heavy"].truth, 2 * tail(4.6)),
    CONVOLUTION,
)
add(
    "pair_behind_two_sides",
    "circuit",
    30,
    lambda x: np.minimum(6 - np.abs(blend(x, 0, 8)), all_weak(x, 2, 3.2)),
    either(2 * tail(6), tail(3.2) ** 2),
)
