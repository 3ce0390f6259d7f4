"""A file of logic: gate-level Verilog, or `.bench` with `y = NAND(a, b)` on each line.

The format is told from the text, and names are case-sensitive. `.bench` has `INPUT`, `OUTPUT`,
`AND`, `NAND`, `OR`, `NOR`, `XOR`, `XNOR`, `NOT` or `INV`, `BUF` or `BUFF`, and the constants `vdd`
and `gnd`, in any case and order. Verilog has the same primitives, `assign` with `~ ! & && | || ^ ~^
?:` and constants, buses one bit at a time, and escaped names. Its delays and attributes are
ignored.
"""

import re
from pathlib import Path

from orchestrator.circuits.iscas.logic import Gate, Logic, connect, known_kind
from orchestrator.circuits.iscas.verilog import parse_verilog
from orchestrator.errors import InputError, Place
from orchestrator.files.text import read_text

MAX_BYTES = 32 * 2**20
_VERILOG = re.compile(r"\s*(?:/[/*]|`|\(\*|module\s+[^\s=])")
_NAME = r"[^\s(),=;]+"
_PORT = re.compile(rf"(input|output)\s*\(\s*({_NAME})\s*\)", re.IGNORECASE)
_GATE = re.compile(rf"({_NAME})\s*=\s*(\w+)[^()=]*\(([^()]*)\)")
_CONSTANT = re.compile(rf"({_NAME})\s*=\s*(vdd|gnd)", re.IGNORECASE)  # as ABC writes them
_SPELLINGS = {"buff": "buf", "buffer": "buf", "inv": "not"}


def read_logic(path: Path) -> Logic:
    """The combinational circuit in a `.bench` or gate-level Verilog file."""
    text = read_text(path, limit=MAX_BYTES)
    parse = parse_verilog if _VERILOG.match(text) else parse_bench
    return parse(text, str(path))


def parse_bench(text: str, file: str) -> Logic:
    ports: dict[str, dict[str, int]] = {"input": {}, "output": {}}
    gates = []
    for number, whole in enumerate(text.split("\n"), start=1):
        line = whole.partition("#")[0].strip().removesuffix(";").rstrip()
        place = Place(file, number)
        if port := _PORT.fullmatch(line):
            ports[port[1].lower()].setdefault(port[2], number)
        elif gate := _GATE.fullmatch(line):
            kind = known_kind(_SPELLINGS.get(gate[2].lower(), gate[2]), place)
            if line[gate.end(2) : gate.start(3)].strip() != "(":
                raise InputError(f"expected '(' after '{gate[2]}'", place)
            gates.append(Gate(gate[1], kind, _nets(gate[3], place), number))
        elif tie := _CONSTANT.fullmatch(line):
            gates.append(Gate(tie[1], "high" if tie[2].lower() == "vdd" else "low", (), number))
        elif line:
            expected = "expected INPUT(net), OUTPUT(net) or net = GATE(net, ...)"
            raise InputError(f"cannot read '{line[:60]}'; {expected}", place)
    return connect(file, ports["input"], ports["output"], gates)


def _nets(text: str, place: Place) -> tuple[str, ...]:
    nets = tuple(net.strip() for net in text.split(",")) if text.strip() else ()
    if not all(re.fullmatch(_NAME, net) for net in nets):
        raise InputError(f"expected nets separated by commas, found '{text[:60]}'", place)
    return nets
