"""A file of logic, in whichever of the two formats its text is."""

import re
from pathlib import Path

from orchestrator.circuits.iscas.bench import parse_bench
from orchestrator.circuits.iscas.logic import Logic
from orchestrator.circuits.iscas.verilog import parse_verilog
from orchestrator.files.text import read_text

MAX_BYTES = 32 * 2**20

_VERILOG = re.compile(r"\s*(?:/[/*]|`|\(\*|module\s+[^\s=])")


def read_logic(path: Path) -> Logic:
    """The combinational circuit in a `.bench` or gate-level Verilog file."""
    text = read_text(path, limit=MAX_BYTES)
    parse = parse_verilog if _VERILOG.match(text) else parse_bench
    return parse(text, str(path))
