"""Importance sampling that finds its own failure regions, and tries to refute itself.

`rare.search` finds the regions, `rare.importance` samples them, and `rare.conclusion` decides
whether the result can be trusted.

1. The pilot is 50 draws at true sigma, 100 at 2.5 times it, and probes of each metric's noise. If
   failure is common, plain samples are counted instead.
2. Each limit is searched on its own: by a sparse quadratic model of its margin, after any monotone
   distortion is undone; one variable at a time, for a sum of many terms; or else along gradients to
   the likeliest failing point, by pass or fail alone if need be.
3. Up to 420 draws at much larger sigmas go where the known regions expect a pass. One that fails,
   or passes by far less than expected, is followed to its own region: a corner of several devices,
   a jump, a window, or the next cell of an array.
4. The models pick the draws that say most, and are refitted from them. Every weight belongs to a
   real simulation, so a poor model costs simulations but gives no bias.
"""

from orchestrator.methods.problem import Problem, Result
from orchestrator.methods.rare.conclusion import conclude, judge_search, without_regions
from orchestrator.methods.rare.diagnosis import Diagnosis
from orchestrator.methods.rare.importance import ImportanceSampler
from orchestrator.methods.rare.search import RegionSearch
from orchestrator.methods.rare.simulator import Simulator

_RESERVE, _LEAST_RESERVE = 1 / 16, 120
"""What the search must leave of the budget. More makes sure of an estimate, less of an array."""


def run(problem: Problem, *, samples: int, precision: float) -> Result:
    """The probability of failure to a relative standard error of `precision`."""
    simulator = Simulator(problem, samples)
    diagnosis = Diagnosis(simulator)
    search = RegionSearch(simulator, until=samples - max(_LEAST_RESERVE, int(_RESERVE * samples)))
    if not search.regions.found:
        return without_regions(diagnosis, search, precision)
    sampler = ImportanceSampler(search, diagnosis.trace)
    sampler.run(precision, until=samples)
    diagnosis.note_precision(sampler.estimate, precision)
    judge_search(diagnosis, search, sampler.estimate)
    return conclude(
        diagnosis, search, sampler.regions, sampler.trials, sampler.weights, sampler.estimate
    )
