"""The unit of a metric, where its definition leaves no doubt. ngspice reports none."""

import re

from orchestrator.store import Run

_MEASURE = re.compile(r"^\s*\.?meas\w*\s+(tran|dc)\s+(\S+)\s+(\w+)\s*(\S*)", re.I | re.M)
_LET = re.compile(r"^\s*let\s+(\w+)\s*=(.*)$", re.I | re.M)
_SMALL_SIGNAL = re.compile(r"^\s*\.?(ac|noise|sp|tf|disto)\s", re.I | re.M)
_PROBE = re.compile(r"\b([vi])\([^()]*\)", re.I)
_SUM = re.compile(r"(?:abs|[-+()\s])*")
_KEEP_THE_UNIT = ("find", "min", "max", "avg", "rms", "pp")


def units_of(run: Run) -> dict[str, str]:
    """`V`, `A`, `s` or nothing, for each of the run's metrics."""
    about = run.about()
    found = infer_units(about.deck, run.study.metrics, run.study.analysis or ())
    return {name: found.get(name.lower(), "") for name in about.metrics}


def infer_units(
    deck: str, expressions: dict[str, str], analysis: tuple[str, ...]
) -> dict[str, str]:
    """By lower-case name: times between events, and sums of voltages or of currents."""
    units = {}
    for kind, name, action, operand in _MEASURE.findall(deck):
        if action.lower() in _KEEP_THE_UNIT:
            units[name.lower()] = _unit_of_sum(operand)
        elif kind.lower() == "tran" and action.lower() in ("trig", "when"):
            units[name.lower()] = "s"
    # In a small-signal analysis a voltage stands for a gain.
    gains = _SMALL_SIGNAL.search("\n".join((deck, *analysis)))
    for name, expression in (*_LET.findall(deck), *expressions.items()):
        units[name.lower()] = "" if gains else _unit_of_sum(expression)
    return units


def _unit_of_sum(expression: str) -> str:
    kinds = {kind.lower() for kind in _PROBE.findall(expression)}
    if len(kinds) != 1 or not _SUM.fullmatch(_PROBE.sub("", expression.lower())):
        return ""
    return "V" if kinds == {"v"} else "A"
