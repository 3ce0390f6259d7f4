"""What a sample's commands leave behind in a running ngspice, and the commands that clear it.

Variables and the vectors of the plot `const` outlast both `destroy all` and the circuit. So does
a `define`, but each sample makes it anew, and `undefine` crashes on one that has been used.
"""

import math
import re
from functools import lru_cache

from orchestrator.netlist.control import CIRCUIT_OPTION
from orchestrator.spice.protocol import SETTINGS, Stage

_BUILT_IN = {
    "yes": "1",
    "true": "1",
    "no": "0",
    "false": "0",
    "pi": repr(math.pi),
    "e": repr(math.e),
    "c": "299792458",
    "i": "0,1",
    "kelvin": "-273.15",
    "echarge": "1.6021766208e-19",
    "boltz": "1.38064852e-23",
    "planck": "6.62607004e-34",
}
_VECTOR = re.compile(r"^(?:let|compose|meas \w+) (\w+)", re.MULTILINE)
_VARIABLES = re.compile(r"^(?:(?:set|unset|option) (.*)|(?:foreach|strcmp) (\w+))", re.MULTILINE)
_VALUE = re.compile(r"\s*=\s*(?:\"[^\"]*\"|\([^)]*\)|\S+)")
_STAYS = re.compile(rf"sy_plot\d+|{CIRCUIT_OPTION.pattern}")
_NAMES_TO_A_LINE = 20


@lru_cache(maxsize=8)
def clearing(stages: tuple[Stage, ...], settings: tuple[str, ...]) -> tuple[str, ...]:
    """The commands, for when `const` is the current plot. `settings` are those of the start."""
    own = [stage for stage in stages if stage.kind != "strict"]
    text = "\n".join(stage.commands for stage in own)
    # After an analysis, a new vector goes into that analysis's plot.
    lasting = _VECTOR.findall("\n".join(s.commands for s in own if s.kind != "analysis"))
    vectors = sorted({*lasting, *re.findall(r"^let (\w+_kept)", text, re.MULTILINE)} - {*_BUILT_IN})
    named = (_VALUE.sub("", "".join(found)).split() for found in _VARIABLES.findall(text))
    variables = sorted({n for names in named for n in names if not _STAYS.fullmatch(n)})
    commands = [
        f"unlet {' '.join(vectors[at : at + _NAMES_TO_A_LINE])}"
        for at in range(0, len(vectors), _NAMES_TO_A_LINE)
    ]
    commands += [f"let {n} = {_BUILT_IN[n]}" for n in _BUILT_IN.keys() & _VECTOR.findall(text)]
    commands += [f"unset {name}" for name in variables]
    settings = (*settings, f"set {SETTINGS}")
    commands += [line for line in settings if {*variables} & {*re.findall(r"\w+", line)[1:]}]
    return tuple(commands)
