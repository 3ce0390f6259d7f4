"""Random values inside expressions that only the simulator can finish, such as a B source's.

ngspice pastes a macro into a B source as text, and a B source has rules of its own for the powers
of negative numbers. So a macro with a power is pasted here too, and ngspice applies its rules.
"""

import re
from dataclasses import replace

from orchestrator.errors import InputError
from orchestrator.netlist.calls import MAX_EXPANSION, RANDOM_FUNCTIONS, arguments_at, exponent_at
from orchestrator.netlist.cards import NAME
from orchestrator.netlist.expression import literal, unquoted
from orchestrator.variation.draws import Site
from orchestrator.variation.formula import Value, range_of
from orchestrator.variation.scope import TOO_DEEP, Scope

Pieces = list[str | Value]

BEHAVIOURAL_KEYS = ("value", "vol", "cur", "q")
"""ngspice makes a B source of a device with one of these, even if it is a plain number."""

_MENTION = re.compile(rf"({NAME.pattern})( ?\()?")
_REACH = 8.0  # sigmas


def with_values(text: str, scope: Scope, site: Site) -> Pieces:
    """`text` with each random parameter and call replaced by its value, and the rest as it is."""
    try:
        return _Paster(scope).pieces(text, site)
    except RecursionError:
        raise InputError(TOO_DEEP, site.place) from None


class _Paster:
    def __init__(self, scope: Scope) -> None:
        self.scope, self.length = scope, 0

    def pieces(self, text: str, site: Site) -> Pieces:
        self.length += len(text)
        if self.length > MAX_EXPANSION:
            raise InputError(
                f"this expands past the limit of {MAX_EXPANSION:,} characters", site.place
            )
        pieces: Pieces = []
        copied = at = 0
        while mention := _MENTION.search(text, at):
            name, at = mention[1], mention.end()
            is_signal = bool(mention[2]) and name in ("v", "i")
            is_wanted = is_signal or self.scope.varies([name])
            if not is_wanted and not (mention[2] and self._draws_again(name, text, at)):
                continue
            arguments, at = None, mention.end(1)
            if mention[2]:
                if (call := arguments_at(text, mention.end())) is None:
                    raise InputError(f"the bracket of {name}() is not closed", site.place)
                arguments, at = call
            if not is_signal:
                inner = self._mention(name, arguments, text[mention.start() : at], site)
                if name in RANDOM_FUNCTIONS and (raised := exponent_at(text, at)):
                    inner, at = self._bare_power(inner, raised, site) or (inner, at)
                pieces += [text[copied : mention.start()], "(", *inner, ")"]
                copied = at
        return [*pieces, text[copied:]]

    def _draws_again(self, name: str, text: str, at: int) -> bool:
        """Whether this call of a function may repeat an argument that is drawn at each mention."""
        scope = self.scope
        if (function := scope.function(name)) is None or not (call := arguments_at(text, at)):
            return False
        mentions = NAME.findall(function.text)
        repeats = any(mentions.count(formal) > 1 for formal in function.arguments or ())
        given = NAME.findall(text[at : call[1]])
        draws = any(each in RANDOM_FUNCTIONS or scope.macro(each) for each in given)
        return draws and (repeats or any(map(scope.function, mentions)))

    def _mention(self, name: str, arguments: list[str] | None, whole: str, site: Site) -> Pieces:
        scope = self.scope
        found = scope.find(name) if arguments is None else scope.find_function(name)
        if scope.is_live(whole):
            if found is None or name in RANDOM_FUNCTIONS:
                cause = "cannot depend on a voltage, the time or the temperature"
                raise InputError(f"the arguments of {name}() {cause}", site.place)
            site = replace(site, place=found[1].place)
        elif found and (arguments is not None or scope.macro(name)) and scope.pastes_a_power(whole):
            inside = scope.inside(found[1], site)
            site = inside if arguments is None else replace(site, place=inside.place)
        else:
            return [scope.value(whole, site)]
        scope.draws.expanded.add(found[1])
        actual = dict(zip(found[1].arguments or (), arguments or (), strict=False))
        body = unquoted(found[1].text)
        return self.pieces(
            NAME.sub(lambda word: f"({actual[word[0]]})" if word[0] in actual else word[0], body),
            site,
        )

    def _bare_power(
        self, draw: Pieces, raised: tuple[str, int], site: Site
    ) -> tuple[Pieces, int] | None:
        """ngspice writes a draw without brackets, and -2**2 is -4. None if that cannot matter."""
        (value,), (exponent, end) = draw, raised
        if isinstance(value, str) or range_of(value, _REACH)[0] >= 0:
            return None
        if (literal(exponent) or 0) % 2 != 1:
            self.scope.draws.signed_powers.append(site)
        return ["sgn(", value, ")*abs(", value, ")**", *self.pieces(exponent, site)], end
