"""How long a card becomes when ngspice writes its functions out, found without doing so.

ngspice expands as text, used or not, every `.func` and every parameter with a random call or with
`temper` behind it. So a few lines can stand for gigabytes. The length of an expansion is linear in
the lengths of the arguments, so each function is measured once.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

from orchestrator.errors import InputError, Place
from orchestrator.netlist.calls import MAX_EXPANSION
from orchestrator.netlist.cards import NAME
from orchestrator.netlist.hierarchy import Definition, Parameter

_PIECE = re.compile(rf"({NAME.pattern})( ?\()?|[(),]")
_DEFINES = re.compile(r"\.func|\.param [\w.]+ ?\(|.*temper")

Length = Counter[str]
"""Characters under the empty key, and under an argument's name how often it is repeated."""


def check_expansions(top: Definition) -> None:
    """Refuse a deck that would expand past the limit, before ngspice tries."""
    for definition, functions, own in _scopes(top, {}):
        measure = _Measure(functions)
        for name in own:
            measure.of_function(name)
        called = [name for name, each in functions.items() if each.arguments is not None]
        for card in (*definition.declarations, *definition.body) if called else ():
            if card.head != ".func" and sum(map(card.text.count, called)) > 1:
                measure.of_text(card.text, (), card.place)


def _scopes(
    definition: Definition, outer: dict[str, Parameter]
) -> Iterator[tuple[Definition, dict[str, Parameter], list[str]]]:
    """Each definition, with all that is expanded in it, and the names of what it adds to that."""
    # Parsing the parameters of a PDK's every subcircuit would take longer than all the rest.
    defines = any(_DEFINES.match(card.text) for card in definition.declarations)
    own = _expanded(definition) if defines or not definition.parent else {}
    functions = outer | own if own else outer
    yield definition, functions, list(own)
    for inner in definition.subcircuits.values():
        yield from _scopes(inner, functions)


def _expanded(definition: Definition) -> dict[str, Parameter]:
    users: dict[str, list[Parameter]] = {}
    for parameter in definition.parameters.values():
        for name in parameter.names:
            users.setdefault(name, []).append(parameter)
    found, waiting = dict[str, Parameter](), ["temper"]
    while waiting:
        more = {each.name: each for each in users.pop(waiting.pop(), ())}
        found |= more
        waiting += more
    macros = {name: each for name, each in definition.parameters.items() if each.draws}
    return found | macros | definition.functions


class _Measure:
    def __init__(self, functions: dict[str, Parameter]) -> None:
        self.functions = functions
        self.known: dict[str, Length | None] = {}

    def of_function(self, name: str) -> Length:
        function = self.functions[name]
        if name not in self.known:
            self.known[name] = None
            self.known[name] = self.of_text(function.text, function.arguments or (), function.place)
        if (length := self.known[name]) is None and function.arguments is None:
            return Counter()  # a subcircuit's parameter may mean its caller's of the same name
        if length is None:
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
                arguments[-1] += self._of_name(piece[0], formal, place)
            elif len(stack) > 1:
                stack.pop()
                stack[-1][1][-1] += self._of_call(name, arguments, place)
        return sum((each for _, arguments in stack for each in arguments), Counter())

    def _of_name(self, name: str, formal: Sequence[str], place: Place) -> Length:
        if name not in formal and name in self.functions and not self.functions[name].arguments:
            return self._of_call(name, [], place)
        return Counter([name if name in formal else ""])

    def _of_call(self, name: str, arguments: list[Length], place: Place) -> Length:
        if name not in self.functions:
            return sum(arguments, Counter())
        body = self.of_function(name)
        length = Counter({"": body[""]})
        for key, argument in zip(self.functions[name].arguments or (), arguments, strict=False):
            length += {each: count * body[key] for each, count in argument.items()}
            length[""] += body[key]
        if length.total() > MAX_EXPANSION:
            cause = f"'{name}' expands past the limit of {MAX_EXPANSION:,} characters"
            raise InputError(cause, place)
        return length
