"""A user's PySpice circuit as the text of a deck. PySpice is never asked to simulate."""

import inspect
import re
from collections.abc import Callable
from pathlib import Path

from orchestrator.errors import InputError


def netlist_of(source: object) -> str:
    """The deck of a PySpice `Circuit`, or of the one that a function of no arguments returns."""
    from PySpice.Spice.Netlist import Circuit

    circuit = _call(source) if callable(source) else source
    if not isinstance(circuit, Circuit):
        found = type(circuit).__name__
        if callable(source):
            raise InputError(f"the circuit's function returned {found}, not a PySpice Circuit")
        raise InputError(f"the circuit must be a whole PySpice Circuit, not a {found}")
    text = re.sub(r"^\.title ", "* ", str(circuit).replace("\r\n", "\n"))
    # PySpice puts the working directory before every include, also one that starts at a variable.
    here = re.escape(str(Path.cwd().resolve()))
    text = re.sub(rf"(?m)^(\.include|\.lib) {here}/(?=\$|~)", r"\1 ", text)
    return text.rstrip("\n") + "\n.end\n"


def _call(function: Callable[..., object]) -> object:
    try:
        inspect.signature(function).bind()
    except TypeError as error:
        raise InputError(
            f"the circuit's function must be one that needs no arguments ({error})"
        ) from None
    return function()
