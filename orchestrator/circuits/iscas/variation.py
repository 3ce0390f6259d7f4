"""What varies in a network: the default, the grouping by gate, and what the gate model accepts."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import filter as matching
from math import hypot, inf, sqrt
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from orchestrator.circuits.iscas.cells import CELLS, Network
from orchestrator.circuits.iscas.deviations import OF_A_GATE, OF_THE_DIE, FitRange, GateDeviations
from orchestrator.circuits.iscas.options import IscasOptions
from orchestrator.circuits.options import read_options
from orchestrator.circuits.technology import Technology
from orchestrator.errors import InputError, Place
from orchestrator.model import Variable
from orchestrator.study import Study
from orchestrator.study.values import Amount
from orchestrator.variation.levels import Deviation, deviations
from orchestrator.variation.marginals import marginal

MOST_SIGMAS = 6.0
"""How far cells are fitted along a normal that is not truncated."""

_HALF_THE_VARIANCE = {
    "sigma": {
        name: Amount(three_sigma / 3 / sqrt(2), relative=True)
        for name, three_sigma in {"l": 0.20, "vth": 0.10, "tox": 0.08}.items()
    },
    "truncate": 3,
}
DEFAULT_VARIATION: dict[str, Any] = {
    "parameters": {"vdd": {"sigma": Amount(0.10 / 3, relative=True), "truncate": 3}},
    "temperature": {"sigma": Amount(0.40 * 27 / 3), "truncate": 3},
    "devices": [
        {"match": "x*", "levels": {"die": _HALF_THE_VARIANCE, "group": _HALF_THE_VARIANCE}}
    ],
}
"""That of Li, Tang and Xiao. Their 40% of the temperature is taken of 27 °C, at every corner."""


@dataclass(frozen=True, slots=True)
class _Term:
    axis: str
    gates: tuple[str, ...]
    variable: Variable
    weight: Amount


def with_default(study: Study) -> Study:
    given = study.variation
    if given.parameters or given.temperature or given.devices or not given.netlist:
        return study
    if not read_options(IscasOptions, study).models.embedded:
        return study
    return study.revised(variation=dict(given) | DEFAULT_VARIATION)


def grouped_by_gate(study: Study, network: Network) -> Study:
    """The study with a group for each gate that none of its own groups takes in."""
    given = study.variation.groups
    instances = [stage.instance for stage in network.stages]
    patterns = [pattern.partition(".")[0] for group in given.values() for pattern in group]
    taken = {name for pattern in patterns for name in matching(instances, pattern)}
    groups: defaultdict[str, list[str]] = defaultdict(list)
    for stage in network.stages:
        if stage.instance not in taken:
            groups[stage.gate].append(stage.instance)
    for name in given.keys() & groups.keys():
        cause = f"'{name}' is the name of another gate's group"
        raise InputError(cause, study.place("variation", "groups", name))
    return study.revised(variation={**dict(study.variation), "groups": {**groups, **given}})


def build_process(
    study: Study, network: Network, technology: Technology, *, vdd: float, temperature: float
) -> GateDeviations:
    """The same variables, with the same effects, as the transistor netlist has for this study."""
    gates = tuple(network.gates)
    terms, centres = _die_terms(study, gates, {"vdd": vdd, "temperature": temperature})
    terms += _gate_terms(study, network, technology)
    terms = [term for term in terms if term.weight.value]
    column = {variable: n for n, variable in enumerate(dict.fromkeys(t.variable for t in terms))}
    axes = [
        FitRange(name, _reach(along, study.place("variation", "devices")), centres.get(name, 0.0))
        for name in (*OF_THE_DIE, *OF_A_GATE)
        if (along := [term for term in terms if term.axis == name])
    ]
    first_row = {axis.name: (n * len(gates), axis.reach.value) for n, axis in enumerate(axes)}
    number = {gate: n for n, gate in enumerate(gates)}
    values, rows, columns = [], [], []
    for term in terms:
        start, reach = first_row[term.axis]
        rows += [start + number[gate] for gate in term.gates]
        values += [term.weight.value / reach] * len(term.gates)
        columns += [column[term.variable]] * len(term.gates)
    shape = (len(axes) * len(gates), len(column))
    weights = csr_array((values, (rows, columns)), shape, dtype=np.float32)
    return GateDeviations(tuple(column), tuple(axes), gates, weights)


def needs_transistors(cause: str, place: Place) -> InputError:
    return InputError(f"the gate model {cause}; 'fidelity: transistor' can", place)


def _die_terms(
    study: Study, gates: tuple[str, ...], nominals: dict[str, float]
) -> tuple[list[_Term], dict[str, float]]:
    variation = study.variation
    for name in variation.parameters.keys() - {"vdd"}:
        place = study.place("variation", "parameters", name)
        raise needs_transistors(f"can vary the parameter 'vdd', but not '{name}'", place)
    terms, centres = [], {}
    for name, spread, place in (
        ("vdd", variation.parameters.get("vdd"), study.place("variation", "parameters", "vdd")),
        ("temperature", variation.temperature, study.place("variation", "temperature")),
    ):
        if spread is not None:
            found = marginal(name, spread, nominals[name], place)
            if found.logarithmic:
                raise needs_transistors(f"cannot make {name} lognormal", place)
            if not found.width and found.centre != nominals[name]:
                raise InputError(f"{name} does not vary; set its value outside 'variation'", place)
            terms.append(_Term(name, gates, found.variable, Amount(found.width)))
            centres[name] = found.centre
    return terms, centres


def _gate_terms(study: Study, network: Network, technology: Technology) -> Iterator[_Term]:
    letter = "x" if technology.subcircuits else "m"
    gate_of = {
        f"{stage.instance}.{letter}{polarity}{pin + 1}": stage.gate
        for stage in network.stages
        for pin in range(CELLS[stage.cell].pins)
        for polarity in "np"
    }
    transistors = Counter(gate_of.values())
    moved: defaultdict[tuple[str, str, int, str, str], list[Deviation]] = defaultdict(list)
    for each in deviations(study.variation, list(gate_of), study.place):
        owner = each.mix[0][0].device
        moved[gate_of[each.device], each.parameter, each.entry, each.level, owner].append(each)
    for (gate, parameter, entry, level, _), alike in moved.items():
        one, cause = alike[0], ""
        if parameter not in OF_A_GATE:
            cause = f"can vary l, tox and vth, but not '{parameter}'"
        elif len(alike) != transistors[gate] or one.pelgrom or one.sigma is None:
            cause = (
                f"moves the transistors of a gate together, by a sigma at the level 'group' or "
                f"above, and cannot treat those of {gate} apart"
            )
        elif one.mean:
            cause = f"needs low and high of {parameter} to be symmetric about the nominal value"
        else:
            for variable, share in one.mix:
                weight = Amount(one.sigma.value * share, one.sigma.relative)
                yield _Term(parameter, (gate,), variable, weight)
        if cause:
            raise needs_transistors(
                cause, study.place("variation", "devices", entry, "levels", level)
            )


def _reach(terms: list[_Term], place: Place) -> Amount:
    """The farthest that the terms can move any one gate along their axis."""
    if len({term.weight.relative for term in terms}) > 1:
        cause = f"cannot mix sigmas of {terms[0].axis} in % with absolute ones"
        raise needs_transistors(cause, place)
    bound: defaultdict[tuple[str, ...], float] = defaultdict(float)
    sigma: defaultdict[tuple[str, ...], float] = defaultdict(float)
    for term in terms:
        variable, size = term.variable, abs(term.weight.value)
        bound[term.gates] += size * (variable.truncate or (1 if variable.bounded else inf))
        sigma[term.gates] = hypot(sigma[term.gates], size)
    farthest = max(min(bound[gates], MOST_SIGMAS * sigma[gates]) for gates in bound)
    # Rounded up, so that studies which differ in their last digits share their cached cells.
    return Amount(float(f"{farthest * 1.005:.3g}"), terms[0].weight.relative)
