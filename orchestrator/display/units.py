"""The unit of a metric, where its definition leaves no doubt. ngspice reports none."""

import re

from orchestrator.store import Run

_MEASURE = re.compile(r"\.?meas\w* (\w+) (\S+) (\w+) ?(\S*).*")
_LET = re.compile(r"let (\S+) ?= ?(.*)")
_SMALL_SIGNAL = re.compile(r"^\.?(ac|noise|sp|tf|disto) ", re.M)
_BEHAVIOURAL = re.compile(r"^b\S* (\S+) (\S+)", re.M)
_PLOT = re.compile(r"\{\$\w+\}\.")
_GUARDED = re.compile(r"(\w+_raw) / .*")
_OPERAND = re.compile(r"\b([vi])\(([^()]*)\)|(?<![\w.])([a-z_]\w*)(?![\w(])")
_SUM = re.compile(r"(?:abs|[-+() ])*(?:\) ?/ ?2)?")
_KEEP_THE_UNIT = ("find", "min", "max", "avg", "rms", "pp")


def units_of(run: Run) -> dict[str, str]:
    """`V`, `A`, `s` or nothing, for each of the run's metrics."""
    found = infer_units(run.about().deck)
    return {name: found.get(name.lower(), "") for name in run.about().metrics}


def infer_units(deck: str) -> dict[str, str]:
    """By vector of the deck's commands: times of events, voltages, currents, and their sums."""
    deck = deck.lower()
    units: dict[str, str] = {}
    gains = _SMALL_SIGNAL.search(deck)  # there, a voltage stands for a gain
    computed = {node for nodes in _BEHAVIOURAL.findall(deck) for node in nodes} - {"0"}

    def of_operand(probe: str, nodes: str, vector: str) -> str:
        if vector:
            return units.get(vector, "")
        if gains or computed & {node.strip() for node in nodes.split(",")}:
            return ""
        return "V" if probe == "v" else "A"

    def of_sum(expression: str) -> str:
        expression = _GUARDED.sub(r"\1", _PLOT.sub("", expression))
        kinds = {of_operand(*operand) for operand in _OPERAND.findall(expression)}
        plain = _SUM.fullmatch(_OPERAND.sub("", expression))
        return kinds.pop() if plain and len(kinds) == 1 else ""

    for line in deck.splitlines():
        if let := _LET.fullmatch(line):
            units[let[1]] = of_sum(let[2])
        elif measure := _MEASURE.fullmatch(line):
            analysis, name, action, operand = measure.groups()
            timed = analysis == "tran" and action in ("trig", "when")
            units[name] = of_sum(operand) if action in _KEEP_THE_UNIT else "s" * timed
    return units
