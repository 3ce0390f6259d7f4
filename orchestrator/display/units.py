"""The unit of a metric, where its definition leaves no doubt. ngspice reports none.

That is a `.meas tran` of the time of an event, a voltage or a current, or a sum or difference of
these. A voltage in a small-signal analysis, or on a B source, may stand for something else, and
gets none.
"""

import re

from orchestrator.store import Run

_MEASURE = re.compile(r"\.?meas\w* (\w+) (\S+) (\w+) ?(\S*).*")
_LET = re.compile(r"let (\S+) ?= ?(.*)")
_SMALL_SIGNAL = re.compile(r"^\.?(ac|noise|sp|tf|disto) ", re.M)
_LARGE_SIGNAL = ("op", "dc", "tran")
_KEEP_THE_PLOT = ("let", "meas", "set", "print", "echo")
_BEHAVIOURAL = re.compile(r"^b\S* (\S+) (\S+)", re.M)
_PLOT = re.compile(r"\{\$\w+\}\.")
_GUARDED = re.compile(r"(\w+_raw) / .*")
_OPERAND = re.compile(r"\b([vi])\(([^()]*)\)|(?<![\w.])([a-z_]\w*)(?![\w(])")
_SUM = re.compile(r"(?:abs|[-+() ])*(?:\) ?/ ?2)?")
_KEEP_THE_UNIT = ("find", "min", "max", "avg", "rms", "pp")
_SWEPT = {"tran": "s", "ac": "Hz"}


def units_of(run: Run) -> dict[str, str]:
    """`V`, `A`, `s`, `Hz` or nothing, for each of the run's metrics."""
    found = infer_units(run.about().deck)
    return {name: found.get(name.lower(), "") for name in run.about().metrics}


def infer_units(deck: str) -> dict[str, str]:
    """By vector of the deck's commands: times, frequencies, voltages, currents, their sums."""
    deck = deck.lower()
    units: dict[str, str] = {}
    has_gains = _SMALL_SIGNAL.search(deck)  # there, a voltage stands for a gain
    computed = {node for nodes in _BEHAVIOURAL.findall(deck) for node in nodes} - {"0"}

    def of_operand(probe: str, nodes: str, vector: str, *, gains: bool) -> str:
        if vector:
            return units.get(vector, "")
        if gains or computed & {node.strip() for node in nodes.split(",")}:
            return ""
        return "V" if probe == "v" else "A"

    def of_sum(expression: str, analysis: str) -> str:
        gains = bool(has_gains and (analysis not in _LARGE_SIGNAL or _PLOT.search(expression)))
        expression = _GUARDED.sub(r"\1", _PLOT.sub("", expression))
        kinds = {of_operand(*operand, gains=gains) for operand in _OPERAND.findall(expression)}
        plain = _SUM.fullmatch(_OPERAND.sub("", expression))
        return kinds.pop() if plain and len(kinds) == 1 else ""

    latest = ""  # the last command that may have changed the current plot
    for line in deck.splitlines():
        if (command := line.partition(" ")[0]) not in _KEEP_THE_PLOT:
            latest = command
        if let := _LET.fullmatch(line):
            units[let[1]] = of_sum(let[2], latest)
        elif measure := _MEASURE.fullmatch(line):
            analysis, name, action, operand = measure.groups()
            swept = _SWEPT.get(analysis, "") if action in ("trig", "when") else ""
            units[name] = of_sum(operand, analysis) if action in _KEEP_THE_UNIT else swept
    return units
