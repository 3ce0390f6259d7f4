"""The block's own random calls as named variables, and the macros through which they come."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from orchestrator.control.values import Drawn, Known
from orchestrator.errors import InputError, Place
from orchestrator.model import Distribution
from orchestrator.netlist.calls import rewrite_calls
from orchestrator.netlist.cards import Card

RANDOM_FUNCTIONS = ("sgauss", "sunif", "rnd", "exponential", "poisson")
RANDOM_CALL = re.compile(rf"(?<![\w.])({'|'.join(RANDOM_FUNCTIONS)}) ?\(")
DRAW = re.compile(r"sy_draw\d+")
"""The parameter that stands for a draw, or for a value that only draws decide."""

_MAX_EXPANDED = 20_000
_MAX_POISSON_MEAN = 10
_RANDOM_COMPOSE = re.compile(r"compose (\w+) (?=.*\b(gauss|unif|random) ?= ?([^\s=]+))(.*)")


@dataclass(frozen=True, slots=True)
class Macro:
    """A `define` of the block or a `.func` of the deck."""

    arguments: tuple[str, ...]
    body: str


Macros = Mapping[tuple[str, int], Macro]
"""By name and number of arguments."""


def expanded(text: str, macros: Macros, place: Place) -> str:
    """`text` with each macro written out. As in ngspice, an argument is copied to each mention."""

    def body(name: str, actual: list[str]) -> str | None:
        if (macro := macros.get((name, len(actual)))) is None:
            return None
        values = [a if re.fullmatch(r"[\w.]+", a) else f"({a})" for a in actual]
        bound = dict(zip(macro.arguments, values, strict=True))
        written = re.sub(r"(?<![\w.$&])[a-z_]\w*", lambda m: bound.get(m[0], m[0]), macro.body)
        if len(written) > _MAX_EXPANDED:
            raise endless
        return f"({written})"

    endless = InputError("a function here calls itself, or expands past all measure", place)
    names = [re.escape(name) for name, _ in macros if name in text]
    for _ in range(50):
        before, text = text, rewrite_calls(text, names, body) if names else text
        if text == before:
            return text
        if len(text) > _MAX_EXPANDED:
            break
        names = [re.escape(name) for name, _ in macros]
    raise endless


def with_variates(
    text: str,
    place: Place,
    variate: Callable[[Distribution, str], str],
    known: Callable[[str], Known],
) -> str:
    """`text` with each random call written in terms of a variate.

    `variate(distribution, argument)` spells a standard normal, or a uniform on (-1, 1), that is as
    long as the argument. The other distributions follow by inverting their distribution functions.
    """

    def written(function: str, arguments: list[str]) -> str:
        given = ",".join(arguments)
        drawn = variate("normal" if function == "sgauss" else "uniform", given)
        share = f"(({drawn}+1)/2)"
        if function == "rnd":
            return f"floor(floor({given})*{share})"
        if function == "exponential":
            return f"(0-({given})*ln(1-{share}))"
        if function == "poisson":
            steps = _poisson_steps(known(given), place)
            return f"({'+'.join(f'({share} gt {step!r})' for step in steps)})"
        return drawn

    return rewrite_calls(text, RANDOM_FUNCTIONS, written)


def _poisson_steps(mean: Known, place: Place) -> list[float]:
    if not isinstance(mean, float) or not 0 < mean <= _MAX_POISSON_MEAN:
        cause = f"poisson() can be drawn for a constant mean of up to {_MAX_POISSON_MEAN}"
        raise InputError(f"{cause}; for a larger one, use sgauss()", place)
    steps, term = [math.exp(-mean)], math.exp(-mean)
    while 1 - steps[-1] > 1e-12:
        term *= mean / len(steps)
        steps.append(steps[-1] + term)
    return steps


def as_let(card: Card) -> Card:
    """A `compose` of random values as the `let` that draws the same; any other line as it is."""
    if (found := _RANDOM_COMPOSE.fullmatch(card.text)) is None:
        return card
    name, law, count, rest = found.groups()
    given = dict(re.findall(r"(\w+) ?= ?([^\s=]+)", rest))
    if "start" in given and "stop" in given:
        low, high = given["start"], given["stop"]
        given |= {"mean": f"({low}+{high})/2", "span": f"{high}-({low})"}
    centre = given.get("mean") or given.get("center") or ("0" if law == "gauss" else "0.5")
    if law == "gauss":
        spread = f"({given.get('sd', '1')})*sgauss"
    else:
        spread = f"({given.get('span', '1')})/2*sunif"
    return Card(f"let {name} = ({centre})+{spread}(unitvec({count}))", card.place)


def draws_anything(cards: Iterable[Card], macros: Macros) -> bool:
    return any(
        RANDOM_CALL.search(expanded(as_let(card).text, macros, card.place))
        for card in cards
        if card.head != "define"
    )


class Register:
    """The draws made so far, and the formulas built on them, each under a parameter's name."""

    def __init__(self) -> None:
        self.variates: dict[str, Distribution] = {}
        self.formulas: dict[str, str] = {}
        self._shapes: dict[str, int] = {}

    def draw(self, distribution: Distribution) -> Drawn:
        name = self._new(hash(distribution))
        self.variates[name] = distribution
        return Drawn(name)

    def name(self, value: Drawn) -> str:
        if DRAW.fullmatch(value.formula):
            return value.formula
        name = self._new(self.shape(value.formula))
        self.formulas[name] = value.formula
        return name

    def shape(self, text: str) -> int:
        """Equal for texts that differ only in which draws they use."""
        return hash(DRAW.sub(lambda name: str(self._shapes.get(name[0])), text))

    def behind(self, text: str) -> Sequence[str]:
        """The parameters that `text` needs, in the order in which they were made."""
        found, waiting = set[str](), DRAW.findall(text)
        while waiting:
            if (name := waiting.pop()) not in found and name in self._shapes:
                found.add(name)
                waiting += DRAW.findall(self.formulas.get(name, ""))
        return sorted(found, key=lambda name: (len(name), name))

    def _new(self, shape: int) -> str:
        name = f"sy_draw{len(self._shapes) + 1}"
        self._shapes[name] = shape
        return name
