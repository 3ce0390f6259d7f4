"""The expressions that a line prints, plots, writes or stores, and names for them as metrics."""

import re
from collections.abc import Iterator

from orchestrator.control.steps import Output
from orchestrator.control.syntax import argument, assignment
from orchestrator.control.values import PRECEDENCE, SIGNAL
from orchestrator.errors import InputError
from orchestrator.netlist.cards import Card
from orchestrator.netlist.control import SHOWS, safe_expression

_TAKES_A_FILE = ("wrdata", "write", "gnuplot", "hardcopy")
_PLOT_OPTIONS = re.compile(
    r"\b(?:[xy]limit|[xy]l|xindices|xind) +\S+ +\S+|\([-+.\w]+ ?, ?[-+.\w]+\)(?<!\w\))$"
    r"|\b(?:title|[xy]label|[xy]delta|xcompress|vs) +(?:\"[^\"]*\"|'[^']*'|\S+)"
    r"|(?<![\w(.])(?:col|line|linear|[xy]log|loglog|nogrid|polar|smith(?:grid)?|samep|nointerp"
    r"|(?:lin|comb|point|retrace)plot|digitop|kicad)(?![\w)])"
)
_ECHOED = re.compile(r"\$&((?:\{?\$\w+\}?\.)?[a-z_@][\w.#]*\w(?:\([^()]*\)|\[[a-z]\w*\])?|[a-z])")
_PIECE = re.compile(r"\"[^\"]*\"|[()\[\]{}]|[^\s,()\[\]{}\"]+|[\s,]+")
_OPERATORS = "+-*/^%?:=<>&|"
_PLOT_PREFIX = re.compile(r"\{?\$\w+\}?\.|\b(?:op|dc|ac|tran|noise|sp|tf)\d*\.")
_SIMPLE = re.compile(rf"-?(?:\w+ ?\( ?-?)*(?:{SIGNAL}|[a-z_][\w.#]*)[ )]*(?:\[\d+\])*")
_DIFFERENCE = re.compile(rf"({SIGNAL}) ?- ?({SIGNAL})")


def outputs_of(card: Card) -> list[Output]:
    if let := assignment(card.text):
        if let.index is not None or "$" in let.name:
            stem = re.sub(r"\{?\$&?\w+\}?\.?", "", let.name)
            return [Output("stored", let.expression, as_name(stem))]
        added = re.fullmatch(rf"{re.escape(let.name)} ?\+ ?(.+)", let.expression)
        return [Output("summed", added[1], as_name(let.name))] if added else []
    if card.head not in (*SHOWS, "linearize", "fft"):
        return []
    if card.head == "echo":
        texts = _ECHOED.findall(card.text)
    else:
        text = argument(card)
        if card.head in _TAKES_A_FILE:
            text = re.sub(r"^(\"[^\"]*\"|'[^']*'|\S+)", "", text)
        texts = list(_expressions(_PLOT_OPTIONS.sub(" ", text).replace("'", "")))
    safe = filter(None, (_safe(Card(text, card.place)) for text in texts))
    return [Output("printed" if card.head in ("print", "echo") else "plotted", t) for t in safe]


def _expressions(text: str) -> Iterator[str]:
    """ngspice starts the next expression where two operands meet: `a -b` is one."""
    current, depth, is_apart = "", 0, False
    for piece in _PIECE.findall(text):
        if depth <= 0 and not piece.strip(" \t,"):
            is_apart = True
            continue
        last = current.rpartition(" ")[2]
        is_joined = current[-1:] in _OPERATORS or piece[0] in _OPERATORS + "["
        if is_apart and current and not (is_joined or {last, piece} & PRECEDENCE.keys()):
            yield current
            current = ""
        current += " " * (is_apart and bool(current)) + piece
        depth, is_apart = depth + (piece in "([{") - (piece in ")]}"), False
    if current:
        yield current


def _safe(card: Card) -> str | None:
    quoted = re.fullmatch(r'"([^"]*[()][^"]*)"', card.text)
    try:
        return safe_expression(Card(quoted[1], card.place) if quoted else card)
    except InputError:
        return None


def as_name(text: str) -> str:
    name = "_".join(re.findall(r"[a-z0-9]+", text))
    return name if name[:1].isalpha() else f"value_{name}".rstrip("_")


def name_for(output: Output) -> str:
    """`v_out` for `v(out)`, also if it is plotted to a scale; `printed` for what has no name."""
    text = _PLOT_PREFIX.sub("", output.expression).strip()
    if output.name:
        return output.name
    if pair := _DIFFERENCE.fullmatch(text):
        return f"{as_name(pair[1])}_minus_{as_name(pair[2])}"
    if not _SIMPLE.fullmatch(text):
        signals = set(re.findall(rf"(?<!\w)(?:{SIGNAL})", text))
        if output.how != "plotted" or len(signals) != 1:
            return output.how
        (text,) = signals
    return as_name(re.sub(r'(?<=\w)([+-])"', lambda m: " p" if m[1] == "+" else " n", text))
