"""How long a card becomes when ngspice writes its functions out, found without doing so.

ngspice expands every `.func` as text, used or not, so a few lines can stand for gigabytes. The
length of an expansion is linear in the lengths of the arguments, so each function is measured once.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

from orchestrator.errors import InputError, Place
from orchestrator.netlist.calls import MAX_EXPANSION
from orchestrator.netlist.cards import NAME
from orchestrator.netlist.hierarchy import Definition, Parameter

_PIECE = re.compile(rf"({NAME.pattern})( ?\()?|[(),]")
_DEFINES = re.compile(r"\.func|\.param [\w.]+ ?\(")

Length = Counter[str]
"""Characters under the empty key, and under an argument's name how often it is repeated."""


def check_expansions(top: Definition) -> None:
    """Refuse a deck that would expand past the limit, before ngspice tries."""
    for definition, functions in _scopes(top, {}):
        measure = _Measure(functions)
        for name in functions:
            measure.of_function(name)
        for card in (*definition.declarations, *definition.body):
            if "(" in card.text and card.head != ".func" and _calls_twice(card.text, functions):
                measure.of_text(card.text, (), card.place)


def _scopes(
    definition: Definition, outer: dict[str, Parameter]
) -> Iterator[tuple[Definition, dict[str, Parameter]]]:
    # Parsing the parameters of a PDK's every subcircuit would take longer than all the rest.
    defines = any(_DEFINES.match(card.text) for card in definition.declarations)
    functions = outer | definition.functions if defines else outer
    if functions:
        yield definition, functions
    for inner in definition.subcircuits.values():
        yield from _scopes(inner, functions)


def _calls_twice(text: str, functions: dict[str, Parameter]) -> bool:
    return sum(text.count(name) for name in functions) > 1


class _Measure:
    def __init__(self, functions: dict[str, Parameter]) -> None:
        self.functions = functions
        self.known: dict[str, Length | None] = {}

    def of_function(self, name: str) -> Length:
        function = self.functions[name]
        if name not in self.known:
            self.known[name] = None
            self.known[name] = self.of_text(function.text, function.arguments or (), function.place)
        if (length := self.known[name]) is None:
            cause = f"functions cannot refer to themselves, as {name}() does"
            raise InputError(cause, function.place)
        return length

    def of_text(self, text: str, formal: Sequence[str], place: Place) -> Length:
        # For each open bracket: the function that it calls, if any, and its arguments so far.
        stack: list[tuple[str, list[Length]]] = [("", [Counter({"": len(text)})])]
        for piece in _PIECE.finditer(text):
            name, arguments = stack[-1]
            if piece[0][-1] == "(":
                stack.append((piece[1] or "", [Counter()]))
            elif piece[0] == ",":
                arguments.append(Counter())
            elif piece[0] != ")":
                arguments[-1][piece[0] if piece[0] in formal else ""] += 1
            elif len(stack) > 1:
                stack.pop()
                stack[-1][1][-1] += self._of_call(name, arguments, place)
        return sum((each for _, arguments in stack for each in arguments), Counter())

    def _of_call(self, name: str, arguments: list[Length], place: Place) -> Length:
        if name not in self.functions:
            return sum(arguments, Counter())
        body = self.of_function(name)
        length = Counter({"": body[""]})
        for key, argument in zip(self.functions[name].arguments or (), arguments, strict=False):
            length += {each: count * body[key] for each, count in argument.items()}
            length[""] += body[key]
        if length.total() > MAX_EXPANSION:
            cause = f"{name}() expands past the limit of {MAX_EXPANSION:,} characters"
            raise InputError(cause, place)
        return length
