"""A study's metrics, each placed after the analysis in which it is a single number."""

import copy
import re
from collections.abc import Callable
from dataclasses import replace

from orchestrator.errors import InputError, Place, nearest_or_all
from orchestrator.netlist.cards import Card
from orchestrator.netlist.dialect import normalised
from orchestrator.spice.supervisor import Detail
from orchestrator.spice.testbench import NamedVector, Testbench
from orchestrator.study import Study

_UNKNOWN_VECTOR = re.compile(
    r"no such vector(?: as)? ([^\s]+?)\.?$|vector (\S+) is not available|no such (?:function as"
    r"|device or model name|parameter) (\S+?)\.?$"
)

Simulate = Callable[[Testbench], Detail]
"""Runs a testbench on the nominal circuit."""


def add_metrics(bench: Testbench, study: Study, simulate: Simulate) -> dict[str, NamedVector]:
    """Add the study's expressions to the testbench. Gives them by the study's own names."""
    waiting = {
        name: normalised(Card(text, study.place("metrics", name)))
        for name, text in study.expressions.items()
    }
    added: dict[str, NamedVector] = {}
    while waiting:
        ready = {
            name: card
            for name, card in waiting.items()
            if not bench.names_in(card.text) & {n.lower() for n in waiting if n != name}
        }
        if not ready:
            cause = f"the metrics {', '.join(waiting)} are defined in terms of each other"
            raise InputError(cause, study.place("metrics"))
        for name, plot in _plots_for(bench, ready, simulate).items():
            added[name] = bench.add_metric(name, waiting.pop(name), plot)
        bench.results.update((name.lower(), added[name]) for name in ready)
    return {name: added[name] for name in study.expressions}


def chosen_metrics(
    bench: Testbench, added: dict[str, NamedVector], nominal: Detail, study: Study
) -> tuple[dict[str, NamedVector], list[str]]:
    """All the metrics, given what the nominal circuit made of them, and warnings."""
    metrics, warnings = dict(added), []
    unmeasured = {n for n, r in bench.results.items() if r.vector not in nominal.plots[r.plot]}
    for name, result in added.items():
        follows_a_gap = bench.names_in(study.expressions[name].lower()) & (
            unmeasured - {name.lower()}
        )
        _check(name, result, nominal, may_be_missing=bool(follows_a_gap))
    specified = {name.lower() for name in study.specs}
    for name, result in bench.results.items():
        vector = nominal.plots[result.plot].get(result.vector)
        is_number = vector is not None and vector.is_number
        is_hidden = name.startswith("_") or name in bench.hidden
        if result in added.values() or (is_hidden and name not in specified):
            continue
        if name in specified:
            _check(name, result, nominal, may_be_missing=not _names_no_signal(result, nominal))
        if result.is_measure or is_number or name in specified:
            metrics[name] = result
    if missing := [name for name in metrics if name.lower() in unmeasured]:
        warnings.append(
            f"{metrics[missing[0]].place}: {', '.join(missing)} cannot be measured on the nominal "
            "circuit"
        )
    warnings += [
        f"{result.place}: ngspice cannot evaluate '{result.text}' on the nominal circuit"
        for name, result in bench.results.items()
        if name in unmeasured - bench.hidden and result.card.head == "let"
        if name not in metrics and not missing
    ][:1]
    warnings += [
        f"{card.place}: this .meas is not taken, as no {card.words[1].text} analysis is run"
        for card in bench.unused[:1]
    ]
    return metrics, warnings


def _plots_for(bench: Testbench, cards: dict[str, Card], simulate: Simulate) -> dict[str, int]:
    last = len(bench.plots) - 1
    if last == 1:
        return dict.fromkeys(cards, last)
    trial = copy.copy(bench)
    trial.plots = [replace(plot, commands=[*plot.commands]) for plot in bench.plots]
    tried: dict[str, list[NamedVector]] = {}
    for name, card in cards.items():
        needs = [bench.results[n].plot for n in bench.names_in(card.text) & bench.results.keys()]
        plots = range(max(needs, default=1), last + 1)
        tried[name] = [trial.add_metric(name, card, plot) for plot in plots]
    nominal = simulate(trial)

    def merit(result: NamedVector) -> tuple[bool, bool, bool, bool, int]:
        vector = nominal.plots[result.plot].get(result.vector)
        # Whatever is one number in a sweep reduces the sweep, and is meant for it. But a device's
        # own figures can be asked after any analysis, and are meant for the operating point.
        wants_op = "@" in cards[result.name].text
        fits = (bench.plots[result.plot].kind == "op") == wants_op
        is_number = vector is not None and vector.is_number
        return is_number, bool(vector and vector.size == 1), bool(vector), fits, result.plot

    return {name: max(results, key=merit).plot for name, results in tried.items()}


def _unknown_names(result: NamedVector, nominal: Detail) -> list[str]:
    found = filter(None, (_UNKNOWN_VECTOR.search(line.strip()) for line in nominal.log))
    names = (next(filter(None, match.groups())).strip("'") for match in found)
    return [
        name
        for name in dict.fromkeys(names)
        if not name.startswith("sy_") and name.removesuffix("#branch") in result.text
    ]


def _names_no_signal(result: NamedVector, nominal: Detail) -> bool:
    return bool(_unknown_names(result, nominal))


def _check(name: str, result: NamedVector, nominal: Detail, *, may_be_missing: bool) -> None:
    plot = nominal.plots[result.plot]
    vector = plot.get(result.vector)
    if vector is None and not may_be_missing:
        raise _unmeasurable(name, result, nominal, result.place)
    if vector and vector.size > 1:
        raise InputError(
            f"the metric '{name}' has {vector.size} values, not one; reduce it with vecmax(), "
            "vecmin(), mean() or an index such as [0], or use a .meas",
            result.place,
        )
    if vector and any(vector.imaginary):
        cause = f"the metric '{name}' is complex; take its mag(), db(), ph() or real()"
        raise InputError(cause, result.place)


def _unmeasurable(name: str, result: NamedVector, nominal: Detail, place: Place) -> InputError:
    if unknown := _unknown_names(result, nominal):
        signals = [n for n in nominal.plots[result.plot] if not n.startswith("sy_")]
        bare = unknown[0].removeprefix("v(").removesuffix(")")
        advice = nearest_or_all(bare, signals)
        cause = f"the circuit has no '{unknown[0]}'{advice}"
    else:
        errors = [line.strip() for line in nominal.log if "rror" in line]
        cause = f"ngspice cannot evaluate {result.text} ({'; '.join(errors[-2:])[:200]})"
    return InputError(f"the metric '{name}' does not exist: {cause}", place)
