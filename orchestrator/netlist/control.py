"""The commands of a `.control` block: which there are, and each in a form that does no harm."""

import re
from collections.abc import Iterator, Sequence

from orchestrator.errors import InputError, did_you_mean
from orchestrator.netlist.cards import Card
from orchestrator.netlist.expression import literal

ANALYSES = ("op", "dc", "ac", "tran", "noise", "tf", "pz", "sens", "disto", "sp")
RUN_ORDER = ("ac", "dc", "op", "tran", "pz", "tf", "disto", "noise", "sens", "sp")
"""The order in which `run` takes a deck's analyses."""
CHANGES = ("alter", "altermod", "alterparam", "reset", "option", "optran", "set", "unset")
"""Commands that leave the circuit or the simulator changed."""
TRANSFORMS = ("linearize", "fft", "psd", "spec", "cutout")
"""Commands that make a new plot of the current one."""
LOOPS = ("while", "dowhile", "repeat", "foreach")
JUMPS = ("break", "continue", "goto")
FLOW = (*LOOPS, *JUMPS, "if", "else", "end", "label")
SHOWS = ("print", "echo", "plot", "asciiplot", "gnuplot", "hardcopy", "wrdata", "write")
"""Output that says what the author cares for. It is read, and never run."""

HARMLESS = frozenset(
    (*ANALYSES, *CHANGES, *TRANSFORMS, *FLOW, "run", "save", "meas", "fourier", "strcmp")
) | {"let", "unlet", "compose", "reshape", "transpose", "cross", "define", "undefine"}
HARMLESS |= {"setplot", "setscale", "destroy"}
"""The commands that are run. None starts a program or writes a file."""

NOT_A_SETTING = re.compile(
    r"\w*(file|path|dir|seed|color|brush|font|hcopy|plot(style|winsize))\w*|num_threads|numdgt"
    r"|editor|program|shell|rhost|rprogram|remote_shell|ngdebug|debug|unixcom|interactive|width"
    r"|height|appendwrite|nopadding|plainwrite|wr_\w+|gnuplot_\w+|lpr\w+|autostop|addcontrol"
    r"|curplot(title|name|date)"
)
"""Variables that name files or programs, seed ngspice's own draws, or only style its output."""

CIRCUIT_OPTION = re.compile(
    r"temp|tnom|g(min|shunt)\w*|\w+tol|itl\d|method|max(ord|opalter|evtiter)|xmu|pivrel|def[lwma]\w?"
    r"|bypass|noop(iter|ac|alter)|srcsteps|[rc]shunt|klu\w*|sparse|keepopinfo|conv\w+|ramptime|epsmin"
    r"|minbreak|oldlimit|trytocompact|badmos3|copynodesets|nodedamping|(abs|rel)dv|indverbosity"
    r"|autopartial|newtrunc"
)
"""The settings that belong to the loaded circuit. `reset` undoes them, and `unset` crashes."""

_OTHER_OUTPUT = {
    *("display", "listing", "show", "showmod", "wrs2p", "wrnodev", "rusage", "settype", "deftype"),
    *("setseed", "version", "remzerovec", "status", "remcirc", "inventory", "iplot", "sysinfo"),
    *("eprint", "eprvcd", "edisplay", "esave"),
}
_SPELLINGS = {"measure": "meas", "options": "option", "setcs": "set", "mc_source": "reset"}
_COMPARISONS = {">=": "ge", "<=": "le", "<>": "ne", "!=": "ne", "==": "eq", ">": "gt", "<": "lt"}
_COMPARISONS |= {"&&": "and", "||": "or", "&": "and"}
_COMPARISON = re.compile(rf"(?<!\$)(?:{'|'.join(map(re.escape, _COMPARISONS))})")
_SHELL_SIGNS = re.compile(r"[`;<>\n\r]|(?<!\$)&")
_NEVER = re.compile(r"[`;\\\x00-\x08\x0a-\x1f\x7f]")
_SIGNAL = re.compile(r"(?:(?<![\w.])|(?<=[\d}]\.))(v|i|vdb|vm|vp|vr|vi) ?\(([^()]+)\)")
_ITEM = re.compile(r"(\w+)(\s*=\s*(?:\"[^\"]*\"|\([^)]*\)|\S+))?")
_REDIRECTION = re.compile(r"\s*(?<![<\w])>>?&?\s*[^\s()]+$|\s>>?&?\s*\S+$")
_NAMED_LIKE_A_CALL = re.compile(r"(?:let|meas(?:ure)? \w+) (\w+\(\w+\))")
_MODE = re.compile(r"\$\?(batchmode|sharedmode|interactive)\b")


def is_testbench(card: Card) -> bool:
    """Whether a card runs or measures the circuit, and is no part of it."""
    return card.head[0] == "." and card.head[1:] in (*ANALYSES, "meas")


def is_directive(card: Card) -> bool:
    """Whether a card asks for output, or for a run at each of several values."""
    if card.head == ".temp":
        return len(card.words) > 2 and all(literal(w.text) is not None for w in card.words[1:])
    return card.head in (".print", ".plot", ".four", ".step")


def first_analysis(commands: Sequence[Card]) -> int:
    """How many commands come before anything is simulated."""
    found = (at for at, card in enumerate(commands) if card.head in (*ANALYSES, "run"))
    return next(found, len(commands))


def settings_in(command: str) -> list[tuple[str, str]]:
    """The variables of a `set` or `option` command, each with its value as written, if any."""
    items = _ITEM.findall(command.partition(" ")[2])
    return [(name, value.strip().removeprefix("=").strip()) for name, value in items]


def setting(command: str) -> str | None:
    """A `set`, `unset` or `option` command without the variables that do not bear on results."""
    head, _, rest = command.partition(" ")
    head = _SPELLINGS.get(head, head)
    if head not in ("set", "unset", "option", "optran") or _SHELL_SIGNS.search(rest):
        return None
    if head == "optran":
        return command
    kept = [
        name + value
        for name, value in _ITEM.findall(rest)
        if not NOT_A_SETTING.fullmatch(name) and value.count("=") < 2 and not _NEVER.search(value)
    ]
    return f"{head} {' '.join(kept)}" if kept else None


def safe_expression(card: Card) -> str:
    """The card's text with comparisons in words, as ngspice would take `>` for a redirection."""
    pieces = _with_quoted_signals(card.text).split('"')
    pieces[::2] = [_COMPARISON.sub(lambda m: f" {_COMPARISONS[m[0]]} ", p) for p in pieces[::2]]
    return plain_command(Card('"'.join(pieces), card.place))


def plain_command(card: Card) -> str:
    """The card's text, if ngspice will take it for one command and for nothing else."""
    text = _with_quoted_signals(card.text)
    outside = re.sub(r'"[^"]*"', "", text)
    if card.head.lstrip(".") == "meas":  # we evaluate these ourselves
        outside = re.sub(r"(?<==)(\{[^{}$]*\}|'[^'$]*')", "", outside)
    if _NEVER.search(text) or '"' in outside or _SHELL_SIGNS.search(outside):
        shown = card.text.replace("\n", "\\n")
        raise InputError(f"'{shown}' is not a plain ngspice command or expression", card.place)
    return text


def _with_quoted_signals(text: str) -> str:
    """Names such as `net<3>`, `out+` and `/in` would be read as operators."""

    def quoted(call: re.Match[str]) -> str:
        names = [name.strip() for name in call[2].split(",")]
        safe = [n if re.fullmatch(r"[\w.#]+|.*[$\"].*", n) else f'"{n}"' for n in names]
        return f"{call[1]}({','.join(safe)})"

    return _SIGNAL.sub(quoted, text)


def safe_commands(
    commands: Sequence[Card], *, strict: bool = False
) -> tuple[list[Card], list[str]]:
    """The commands that are `HARMLESS` or that `SHOWS` lists, and warnings about the others.

    With `strict`, for commands written for us, an unknown one is an error.
    """
    kept, warnings, blocks = list[Card](), dict[str, str](), list[str]()
    for card in _with_own_variables(_with_plain_vectors(commands)):
        head = _SPELLINGS.get(card.head, card.head.removeprefix("."))
        rest = _MODE.sub(lambda m: str(int(m[1] == "batchmode")), card.text[len(card.head) :])
        if head in ("quit", "exit"):
            if not blocks:
                break
            # Under a condition it only ends a self-check early, unless a loop depends on it.
            kept += [Card("break", card.place)] * any(block in LOOPS for block in blocks)
        elif head in HARMLESS or head in SHOWS:
            kept += (Card(text, card.place) for text in _safe(Card(head + rest, card.place)))
            if head == "end":
                del blocks[-1:]
            elif head == "if" or head in LOOPS:
                blocks.append(head)
        elif "$" in card.text.split(" ")[0]:
            cause = f"'{card.text}' takes its command from a variable, and such a one is never run"
            raise InputError(cause, card.place)
        elif strict and head not in _OTHER_OUTPUT:
            advice = did_you_mean(head, HARMLESS)
            raise InputError(f"'{head}' is not an analysis or a measurement{advice}", card.place)
        elif head not in _OTHER_OUTPUT:
            warnings.setdefault(head, f"{card.place}: the control command '{head}' is not run")
    return kept, list(warnings.values())


def _safe(card: Card) -> Iterator[str]:
    head, text = card.head, card.text
    if head in FLOW and text[len(head) :][:1].strip():
        raise InputError(f"ngspice needs a blank after '{head}'", card.place)
    if head in SHOWS:
        yield _REDIRECTION.sub("", text)
    elif head in ("else", "end", "reset", "run"):
        yield head
    elif head == "save":
        yield f"save all {safe_expression(card)[5:]}"
    elif plot := re.fullmatch(r"set curplot ?= ?(\S+)", text):
        yield plain_command(Card(f"setplot {plot[1]}", card.place))
    elif head in ("set", "unset", "option"):
        yield from _safe_settings(card)
    elif head in ("let", "define", "if", "while", "dowhile") or (
        head in ("alter", "altermod") and "?" in text
    ):
        yield safe_expression(card)
    else:
        yield plain_command(Card(_REDIRECTION.sub("", text), card.place))


def _safe_settings(card: Card) -> Iterator[str]:
    if "$" not in card.text:
        yield from filter(None, [setting(card.text)])
        return
    if re.search(r"[${]", _ITEM.sub("", card.text)):
        cause = f"'{card.text}' takes the name of a variable from another, which is never run"
        raise InputError(cause, card.place)
    # One to a command, since a list would spill over into the name of the next.
    for name, value in _ITEM.findall(card.text[len(card.head) :]):
        yield from filter(None, [setting(f"{card.head} {name}{value}")])


def _with_plain_vectors(commands: Sequence[Card]) -> Sequence[Card]:
    """A result may be named like a call, as in `let gain(db) = ...`; it becomes `gain_db`."""
    assigned = (_NAMED_LIKE_A_CALL.match(card.text) for card in commands)
    for name in {found[1] for found in assigned if found and not found[1].startswith("v(")}:
        mention, plain = re.compile(rf"(?<!\w){re.escape(name)}"), name[:-1].replace("(", "_")
        commands = [Card(mention.sub(plain, card.text), card.place) for card in commands]
    return commands


def _with_own_variables(commands: Sequence[Card]) -> Iterator[Card]:
    """An author's `$width` or `$seed` gets another name, since those settings are dropped."""
    run = " ".join(card.text for card in commands if card.head in HARMLESS)
    used = {*re.findall(r"\$[?#]?(\w+)", run), *re.findall(r"(?:foreach|strcmp) (\w+)", run)}
    taken = "|".join(n for n in used if NOT_A_SETTING.fullmatch(n) and n != "interactive")
    mention = re.compile(rf"(\$[?#]?|^(?:set|setcs|unset|foreach|strcmp) )({taken})\b")
    for card in commands:
        yield Card(mention.sub(_renamed, card.text), card.place) if taken else card


def _renamed(mention: re.Match[str]) -> str:
    # Letter by letter, as no name may even contain such a word as "file".
    return f"{mention[1]}sy_{'_'.join(mention[2])}"
