"""Gate-level Verilog: one flat module of gate primitives and `assign`s of single bits."""

import re
from collections import Counter
from dataclasses import dataclass

from orchestrator.circuits.iscas.logic import Gate, Logic, connect, known_kind, sequential
from orchestrator.circuits.iscas.tokens import END, Tokens
from orchestrator.errors import InputError, Place

_DECLARATIONS = ("input", "output", "inout", "wire", "tri", "supply0", "supply1")
_OPERATORS = (  # from the loosest to the tightest
    {"||": "or"},
    {"&&": "and"},
    {"|": "or"},
    {"^": "xor", "~^": "xnor", "^~": "xnor"},
    {"&": "and"},
)
_OPPOSITE = {"and": "nand", "or": "nor", "xor": "xnor", "wire": "not", "low": "high"}
_OPPOSITE |= {inverted: plain for plain, inverted in _OPPOSITE.items()}
_CONSTANT = re.compile(r"(?:1?'[bdho])?([01])", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class _UnnamedGate:
    """A gate whose output has no name yet."""

    kind: str
    operands: tuple["_UnnamedGate | str", ...] = ()


def parse_verilog(text: str, file: str) -> Logic:
    tokens = Tokens(text, file)
    module = _Module(tokens)
    try:
        module.read()
    except RecursionError:
        raise InputError("this expression is nested too deeply", tokens.place) from None
    if tokens.word == "module":
        raise InputError("a second module; flatten the design into one", tokens.place)
    if tokens.word != END:
        raise tokens.unexpected("nothing after 'endmodule'")
    return connect(file, module.ports["input"], module.ports["output"], module.gates)


class _Module:
    def __init__(self, tokens: Tokens) -> None:
        self.tokens = tokens
        self.ports: dict[str, dict[str, int]] = {"input": {}, "output": {}}
        self.gates: list[Gate] = []
        self.buses: set[str] = set()
        self.unnamed: Counter[str] = Counter()

    def read(self) -> None:
        tokens = self.tokens
        tokens.expect("module")
        tokens.name()
        if tokens.accept("("):
            while not tokens.accept(")"):
                if tokens.word in _DECLARATIONS:
                    self._declaration()
                elif not tokens.accept(","):
                    tokens.name()
        tokens.expect(";")
        while not tokens.accept("endmodule"):
            if tokens.word in _DECLARATIONS:
                self._declaration()
            elif tokens.word != ";":
                self._statement()
            tokens.expect(";")

    def _statement(self) -> None:
        tokens = self.tokens
        place, word = tokens.place, tokens.take()
        if word in ("always", "always_ff", "always_latch", "reg"):
            raise sequential(f"'{word}' describes a flip-flop or behaviour, not gates", place)
        kind = word if word == "assign" else known_kind(word, place)
        self._skip_delay()
        while True:
            if kind == "assign":
                line, net = tokens.line, self._net()
                tokens.expect("=")
                self._drive(net, self._expression(), line)
            else:
                self._instance(kind)
            if not tokens.accept(","):
                return

    def _declaration(self) -> None:
        tokens = self.tokens
        if tokens.word == "inout":
            raise InputError("a port must be an input or an output, not 'inout'", tokens.place)
        role = tokens.take()
        if tokens.word == "reg":
            raise sequential("'reg' describes a flip-flop or behaviour, not gates", tokens.place)
        tokens.accept("wire")
        bits = self._bits()
        while tokens.word not in _DECLARATIONS:  # in a port list, a comma also ends a declaration
            line, name = tokens.line, tokens.name()
            if bits != [""]:
                self.buses.add(name)
            for bit in bits:
                if role in self.ports:
                    self.ports[role].setdefault(name + bit, line)
                elif role.startswith("supply"):
                    self._drive(
                        name + bit, _UnnamedGate("high" if role == "supply1" else "low"), line
                    )
            if tokens.accept("="):
                self._drive(self._single(name, tokens.place), self._expression(), line)
            if not tokens.accept(","):
                return

    def _bits(self) -> list[str]:
        """What follows a declared name in the name of each of its nets."""
        if not self.tokens.accept("["):
            return [""]
        first = self.tokens.index()
        self.tokens.expect(":")
        last = self.tokens.index()
        self.tokens.expect("]")
        step = 1 if last >= first else -1
        return [f"[{bit}]" for bit in range(first, last + step, step)]

    def _skip_delay(self) -> None:
        if self.tokens.accept("#") and self.tokens.take() == "(":
            while self.tokens.take() != ")":
                pass

    def _instance(self, kind: str) -> None:
        tokens, line = self.tokens, self.tokens.line
        if tokens.word != "(":
            tokens.name()
        tokens.expect("(")
        if tokens.word == ".":
            raise InputError(f"'{kind}' takes its nets in order, the output first", tokens.place)
        terminals = [self._expression()]
        while tokens.accept(","):
            terminals.append(self._expression())
        tokens.expect(")")
        driven = max(len(terminals) - 1, 1) if kind in ("not", "buf") else 1
        for net in terminals[:driven]:
            if not isinstance(net, str):
                raise InputError(f"the output of '{kind}' must be a net", tokens.place)
            self._drive(net, _UnnamedGate(kind, tuple(terminals[driven:])), line)

    def _net(self) -> str:
        place, name = self.tokens.place, self.tokens.name()
        if not self.tokens.accept("["):
            return self._single(name, place)
        bit = self.tokens.index()
        self.tokens.expect("]")
        return f"{name}[{bit}]"

    def _single(self, name: str, place: Place) -> str:
        if name in self.buses:
            raise InputError(f"'{name}' is a bus; connect one bit at a time", place)
        return name

    def _expression(self) -> _UnnamedGate | str:
        select = self._binary(0)
        if not self.tokens.accept("?"):
            return select
        chosen = _UnnamedGate("nand", (select, self._expression()))
        self.tokens.expect(":")
        return _UnnamedGate(
            "nand", (chosen, _UnnamedGate("nand", (_inverse(select), self._expression())))
        )

    def _binary(self, level: int) -> _UnnamedGate | str:
        if level == len(_OPERATORS):
            return self._operand()
        operands, inverted, kind = [self._binary(level + 1)], False, ""
        while self.tokens.word in _OPERATORS[level]:
            kind = _OPERATORS[level][self.tokens.take()]
            inverted ^= kind == "xnor"
            operands.append(self._binary(level + 1))
        if not kind:
            return operands[0]
        return _UnnamedGate("xnor" if inverted else kind.replace("xnor", "xor"), tuple(operands))

    def _operand(self) -> _UnnamedGate | str:
        tokens = self.tokens
        if tokens.accept("~", "!"):
            return _inverse(self._operand())
        if tokens.accept("("):
            inner = self._expression()
            tokens.expect(")")
            return inner
        if constant := _CONSTANT.fullmatch(tokens.word):
            tokens.take()
            return _UnnamedGate("high" if constant[1] == "1" else "low")
        return self._net()

    def _drive(self, net: str, term: _UnnamedGate | str, line: int, stem: str = "") -> None:
        """Add the gates that compute `term` onto `net`. Inner nets are named after `stem`."""
        term = _UnnamedGate("wire", (term,)) if isinstance(term, str) else term
        stem, inputs = stem or net, []
        for operand in term.operands:
            if not isinstance(operand, str):
                self.unnamed[stem] += 1
                inner = f"{stem} {self.unnamed[stem]}"  # no name in a file holds a space
                self._drive(inner, operand, line, stem)
                operand = inner
            inputs.append(operand)
        self.gates.append(Gate(net, term.kind, tuple(inputs), line))


def _inverse(term: _UnnamedGate | str) -> _UnnamedGate:
    if isinstance(term, str):
        return _UnnamedGate("not", (term,))
    return _UnnamedGate(_OPPOSITE[term.kind], term.operands)
