"""Plain names for the variables of IHP's models, whose own repeat themselves."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from orchestrator.model import Variable

_IHP_FILE = re.compile(r"(^|/)(sg13g2|capacitors|resistors)_\w*(stat|mismatch)\.lib$")


def with_plain_names(
    variables: Sequence[Variable], files: Mapping[str, str]
) -> tuple[Variable, ...]:
    """`vbic_is` for `vbic_is.mc_vbic_is`, and `x1.qarea` for `x1.qnpn13g2.qarea`.

    `files` gives the file in which each variable is drawn. A name that would clash is left.
    """
    plain = [_plain(v) if _IHP_FILE.search(files.get(v.name, "")) else v for v in variables]
    uses = Counter(variable.name for variable in (*variables, *plain))
    pairs = zip(variables, plain, strict=True)
    return tuple(new if uses[new.name] == 1 else old for old, new in pairs)


def _plain(variable: Variable) -> Variable:
    owner = variable.name.partition(".")[0]
    if variable.name == f"{owner}.mc_{owner}":
        return replace(variable, name=owner, parameter=owner, drawn_as=variable.name)
    wrapper, _, inner = variable.device.rpartition(".")
    if wrapper and not inner.startswith("x"):
        name = f"{wrapper}.{variable.parameter}"
        return replace(variable, name=name, device=wrapper, drawn_as=variable.name)
    return variable
