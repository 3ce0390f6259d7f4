"""A `.control` block as a testbench: its analyses and measurements, and no outside effects."""

import re
from collections.abc import Sequence

from orchestrator.errors import InputError, did_you_mean
from orchestrator.netlist.cards import Card

ANALYSES = ("op", "dc", "ac", "tran", "noise", "tf", "pz", "sens", "disto", "sp")
CHANGES = ("alter", "altermod", "alterparam", "reset", "option", "optran", "set", "unset")
"""Commands that leave the circuit or the simulator changed."""

_VECTOR_COMMANDS = ("let", "unlet", "meas", "setplot", "setscale", "compose", "define", "run")
_TRANSFORMS = ("linearize", "fft", "psd", "spec", "fourier", "cutout")
_KEPT = {*ANALYSES, *CHANGES, *_VECTOR_COMMANDS, *_TRANSFORMS}
_BLOCKS = ("while", "dowhile", "repeat", "foreach", "if")
_OUTPUT = {
    *("plot", "asciiplot", "gnuplot", "hardcopy", "print", "echo", "display", "listing", "show"),
    *("showmod", "write", "wrdata", "wrs2p", "rusage", "settype", "setseed", "destroy", "version"),
    *("quit", "exit", "remzerovec", "status", "remcirc", "inventory"),
}
_SPELLINGS = {"measure": "meas", "options": "option"}
_COMPARISONS = {">=": "ge", "<=": "le", "<>": "ne", "!=": "ne", "==": "eq", ">": "gt", "<": "lt"}
_COMPARISONS |= {"&&": "and", "||": "or"}
_SHELL_SIGNS = re.compile(r"[`;<>\n\r]|(?<!\$)&")
_SIGNAL = re.compile(r"(?<![\w.])(v|i|vdb|vm|vp|vr|vi) ?\(([^()]+)\)")
_PLOT_NAME = re.compile(r"\b(op|dc|ac|tran|noise|sp|tf)\d+\b")
# Variables that name files or programs, seed ngspice's own draws, or only style its output.
_NOT_A_SETTING = re.compile(
    r"\w*(file|path|dir|seed|color|brush|font|hcopy|plot(style|winsize))\w*|num_threads|numdgt"
    r"|editor|program|shell|rhost|rprogram|remote_shell|ngdebug|debug|unixcom|interactive|width"
    r"|height|appendwrite|nopadding|plainwrite|wr_\w+|gnuplot_\w+|lpr\w+|autostop|addcontrol"
)


def is_testbench(card: Card) -> bool:
    """Whether a card runs or measures the circuit, and is no part of it."""
    return card.head[0] == "." and card.head[1:] in (*ANALYSES, "meas")


def first_analysis(commands: Sequence[Card]) -> int:
    """How many commands come before anything is simulated."""
    found = (at for at, card in enumerate(commands) if card.head in (*ANALYSES, "run"))
    return next(found, len(commands))


def setting(command: str) -> str | None:
    """A `set`, `unset` or `option` command without the variables that do not bear on results."""
    head, _, rest = command.partition(" ")
    head = _SPELLINGS.get(head, head)
    if head not in ("set", "unset", "option", "optran") or _SHELL_SIGNS.search(rest):
        return None
    if head == "optran":
        return command
    items = re.findall(r"(\w+)(\s*=\s*(?:\"[^\"]*\"|\([^)]*\)|\S+))?", rest)
    kept = [name + value for name, value in items if not _NOT_A_SETTING.fullmatch(name)]
    return f"{head} {' '.join(kept)}" if kept else None


def safe_expression(card: Card) -> str:
    """The card's text with comparisons in words, as ngspice would take `>` for a redirection."""
    pieces = _with_quoted_signals(card.text).split('"')
    pattern = "|".join(map(re.escape, _COMPARISONS))
    pieces[::2] = [re.sub(pattern, lambda m: f" {_COMPARISONS[m[0]]} ", p) for p in pieces[::2]]
    return plain_command(Card('"'.join(pieces), card.place))


def plain_command(card: Card) -> str:
    """The card's text, if ngspice will take it for one command and for nothing else."""
    text = _with_quoted_signals(card.text)
    outside = re.sub(r'"[^"]*"', "", text)
    if card.head.lstrip(".") == "meas":
        outside = re.sub(
            r"(?<==)(\{[^{}$]*\}|'[^'$]*')", "", outside
        )  # these we evaluate ourselves
    if "`" in text or '"' in outside or _SHELL_SIGNS.search(outside):
        raise InputError(f"'{card.text}' is not a plain ngspice command or expression", card.place)
    return text


def _with_quoted_signals(text: str) -> str:
    """Names such as `net<3>`, `out+` and `/in` would be read as operators."""

    def quoted(call: re.Match[str]) -> str:
        names = [name.strip() for name in call[2].split(",")]
        safe = [n if re.fullmatch(r"[\w.#]+|.*[$\"].*", n) else f'"{n}"' for n in names]
        return f"{call[1]}({','.join(safe)})"

    return _SIGNAL.sub(quoted, text)


def testbench_commands(
    commands: Sequence[Card], *, strict: bool = False
) -> tuple[list[Card], list[str]]:
    """The commands to run for each sample, in order, and warnings about those left out.

    With `strict`, for commands written for us, an unknown one is an error.
    """
    _refuse_control_flow(commands)
    kept, warnings, quit_seen = list[Card](), dict[str, str](), False
    # Destroying plots only matters to the numbers in their names.
    numbered = any(_PLOT_NAME.search(card.text) for card in commands if card.head in _KEPT)
    for card in commands:
        head = _SPELLINGS.get(card.head, card.head.removeprefix("."))
        text = head + card.text[len(card.head) :]
        quit_seen = quit_seen or head in ("quit", "exit")
        if head == "destroy" and numbered and not quit_seen:
            kept.append(Card(plain_command(card), card.place))
        if quit_seen or head in _OUTPUT or head in _BLOCKS or head in ("end", "else"):
            continue
        if head == "save":
            kept.append(Card(f"save all {safe_expression(card)[5:]}", card.place))
        elif head not in _KEPT and strict:
            advice = did_you_mean(head, _KEPT)
            raise InputError(f"'{head}' is not an analysis or a measurement{advice}", card.place)
        elif head not in _KEPT:
            warnings.setdefault(head, f"{card.place}: the control command '{head}' is not run")
        elif head in ("set", "unset", "option"):
            kept += [Card(safe, card.place) for safe in [setting(text)] if safe]
        elif head in ("let", "define"):
            kept.append(Card(safe_expression(Card(text, card.place)), card.place))
        else:
            text = re.sub(r"\s>>?&?\s*\S+$", "", text)
            kept.append(Card(plain_command(Card(text, card.place)), card.place))
    return kept, list(warnings.values())


def one_pass(commands: Sequence[Card]) -> list[Card]:
    """The analyses and measurements of a block with a loop: what one sample needs of it."""

    def is_wanted(card: Card) -> bool:
        if card.head == "let":
            return re.match(r"let \w+ ?=", card.text) is not None and bool(
                _SIGNAL.search(card.text)
            )
        is_setting = setting(card.text) and re.match(r"opt|set (units|temp)", card.text)
        return bool(is_setting) or card.head in (*ANALYSES, "meas", "run")

    return list({c.text: c for c in commands if is_wanted(c) and "$" not in c.text}.values())


def _refuse_control_flow(commands: Sequence[Card]) -> None:
    """Loops and branches may only print. A loop that simulates is the study's job."""
    opened: list[Card] = []
    for index, card in enumerate(commands):
        if card.head in _BLOCKS:
            opened.append(card)
        elif card.head == "end" and opened:
            opened.pop()
        elif card.head == "goto" or (opened and card.head in _KEPT):
            raise _control_flow_error(opened[0] if opened else card, commands[index:], commands)


def _control_flow_error(block: Card, rest: Sequence[Card], commands: Sequence[Card]) -> InputError:
    lines = [card.text for card in one_pass(commands)]
    simulates = block.head != "if" and any(c.head in (*ANALYSES, "run") for c in rest)
    cause = (
        "the .control block has its own Monte Carlo or sweep loop, but spiceyield draws the samples"
        if simulates
        else f"a .control block must be straight-line, but this '{block.head}' decides what is run"
    )
    listing = "".join("\n  - '{}'".format(line.replace("'", "''")) for line in lines or ["op"])
    return InputError(
        f"{cause}. Leave the deck as it is, and give the study the commands for one sample:"
        f"\nanalysis:{listing}",
        block.place,
    )
