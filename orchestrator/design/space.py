"""A study's design parameters: where they are written, the values they take, and their cost."""

import copy
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.circuits.generators import DECK_GENERATORS, generate, generator_name, options_of
from orchestrator.circuits.iscas.options import read_block
from orchestrator.control.conditions import MoreCornersError
from orchestrator.errors import InputError, Place, did_you_mean, nearest_or_all, placed_at
from orchestrator.netlist.dialect import Quirks
from orchestrator.netlist.expression import Call, Expression, parse
from orchestrator.netlist.hierarchy import definitions
from orchestrator.spice.loading import load
from orchestrator.study import Corner, Generator, Netlist, Study
from orchestrator.study.design import DesignRange
from orchestrator.variation.conditions import top_scope
from orchestrator.variation.draws import Site
from orchestrator.variation.formula import BINARY, TERNARY, UNARY, nominal_of

Sizes = tuple[float, ...]
"""A value for each design parameter."""

_FUNCTIONS: dict[int, Mapping[str, Callable[..., Any]]] = {
    1: UNARY,
    2: BINARY | {"^": np.power},
    3: TERNARY,
}
"""By their number of arguments."""
_SPAN = 2.0


@dataclass(frozen=True, slots=True)
class DesignParameter:
    """Searches see its `coordinate`: a logarithm if it is positive, as sizes act by ratios."""

    name: str
    low: float
    high: float
    step: float | None
    given: float | None
    """Its value in the deck or the study."""
    option: tuple[str, ...] = ()
    """Its keys under `circuit`, if it is an option of the generator."""

    def coordinate(self, value: float) -> float:
        if self.low > 0:
            return math.log(value)
        return _SPAN * (value - self.low) / (self.high - self.low)

    def value(self, coordinate: float) -> float:
        if self.low > 0:
            return math.exp(coordinate)
        return self.low + coordinate / _SPAN * (self.high - self.low)

    @property
    def span(self) -> float:
        """The unit of its moves."""
        return min(_SPAN, self.coordinate(self.high) - self.coordinate(self.low))

    def allowed(self, value: float) -> float:
        """The nearest value within the bounds and on a step, in few enough digits to write."""
        if self.step:
            steps = np.clip(round((value - self.low) / self.step), 0, self._steps)
            return _tidy(self.low + steps * self.step, self.step)
        scale = min(value, self.high - self.low) if self.low > 0 < value else self.high - self.low
        return min(max(round(float(value), 5 - math.floor(math.log10(scale))), self.low), self.high)

    def moved(self, value: float, share: float) -> float:
        """By this share of the span, and by at least a step; `value` itself at a bound."""
        wanted = self.value(self.coordinate(value) + share * self.span)
        distance = max(abs(wanted - value), self.step or 0.0)
        return self.allowed(value + math.copysign(distance, share))

    @property
    def _steps(self) -> int:
        return math.floor((self.high - self.low) / (self.step or math.inf) + 1e-9)


class DesignSpace:
    """The `design` of a study, checked against its circuit."""

    def __init__(self, study: Study) -> None:
        if study.design is None:
            cause = "there is no `design`; give its `parameters`, each with a `min` and a `max`"
            raise InputError(cause, study.place("design"))
        if not study.specs:
            raise InputError("there are no specs to size the circuit for", study.place("design"))
        self.study, ranges = study, study.design.parameters
        self.parameters = tuple(_parameter(study, name, ranges[name]) for name in ranges)
        self._place, self._cost = study.place("design", "minimize"), None
        if study.design.minimize is not None:
            if study.target is None:
                cause = "`minimize` needs a `target`, or nothing would keep the yield up"
                raise InputError(cause, self._place)
            with placed_at(self._place):
                self._cost = parse(study.design.minimize.lower())
            if not _names(self._cost):
                raise InputError("this is a constant; name what should be least", self._place)

    @property
    def has_cost(self) -> bool:
        return self._cost is not None

    @property
    def start(self) -> Sizes:
        """The allowed sizes that are nearest to those given."""
        middle = self.across(np.full(len(self.parameters), 0.5))
        return tuple(
            other if it.given is None else it.allowed(it.given)
            for it, other in zip(self.parameters, middle, strict=True)
        )

    def across(self, shares: Floats) -> Sizes:
        """The sizes that lie these shares of the way from the lower bounds to the upper."""
        return tuple(
            it.allowed(it.value((1 - at) * it.coordinate(it.low) + at * it.coordinate(it.high)))
            for it, at in zip(self.parameters, shares.tolist(), strict=True)
        )

    def coordinates(self, sizes: Sizes) -> Floats:
        return np.array([it.coordinate(x) for it, x in zip(self.parameters, sizes, strict=True)])

    def values(self, coordinates: Floats) -> Sizes:
        return tuple(it.value(u) for it, u in zip(self.parameters, coordinates, strict=True))

    def named(self, sizes: Sizes) -> dict[str, float]:
        return {it.name: value for it, value in zip(self.parameters, sizes, strict=True)}

    def keys(self, sizes: Sizes) -> dict[str, Any]:
        """The study's `parameters` and `circuit` at these sizes, where they change."""
        changed: dict[str, Any] = {}
        ours = {it.name.lower() for it in self.parameters if not it.option}
        kept = {name: x for name, x in self.study.parameters.items() if name.lower() not in ours}
        for it, value in zip(self.parameters, sizes, strict=True):
            if it.option and isinstance(circuit := self.study.circuit, Generator):
                written = {"generator": circuit.generator, **copy.deepcopy(circuit.options)}
                section = changed.setdefault("circuit", written)
                for key in it.option[:-1]:
                    section = section.setdefault(key, {})
                section[it.option[-1]] = int(value) if value.is_integer() else value
            else:
                changed.setdefault("parameters", kept)[it.name] = value
        return changed

    def cost(self, sizes: Sizes, nominals: Sequence[Mapping[str, float]]) -> float:
        """`minimize` at the corner where it is greatest, from the nominal metrics of each."""
        if self._cost is None:
            return 0.0
        named = ({**metrics, **self.named(sizes)} for metrics in nominals)
        lowered = ({name.lower(): value for name, value in each.items()} for each in named)
        with np.errstate(all="ignore"):
            return float(np.max([_evaluate(self._cost, each, self._place) for each in lowered]))


def _names(tree: Expression) -> bool:
    """Whether it names anything."""
    return any(map(_names, tree.arguments)) if isinstance(tree, Call) else isinstance(tree, str)


def _evaluate(tree: Expression, values: Mapping[str, float], place: Place) -> float:
    if isinstance(tree, str):
        if tree not in values:
            cause = f"'{tree}' is neither a design parameter nor a metric"
            raise InputError(cause + nearest_or_all(tree, values), place)
        return values[tree]
    if not isinstance(tree, Call):
        return tree
    if (function := _FUNCTIONS.get(len(tree.arguments), {}).get(tree.function)) is None:
        cause = f"there is no function '{tree.function}' of {len(tree.arguments)} arguments"
        if tree.function in ("v", "i"):
            cause = f"give the {tree.function}(...) a name under `metrics`, and use that here"
        raise InputError(cause, place)
    return float(function(*(_evaluate(each, values, place) for each in tree.arguments)))


def _parameter(study: Study, name: str, limits: DesignRange) -> DesignParameter:
    place, options = study.place("design", "parameters", name), _numeric_options(study)
    keys = tuple(name.lower().split("."))
    matches = [keys] if keys in options else [it for it in options if it[-len(keys) :] == keys]
    if len(matches) > 1:
        raise InputError(f"'{name}' may be {' or '.join(map('.'.join, matches))}", place)
    if matches:
        given = options[matches[0]]
        step = limits.step or (1.0 if isinstance(given, int) else None)
        return DesignParameter(name, limits.min, limits.max, step, float(given), matches[0])
    for corner, conditions in study.corners.items():
        if name.lower() in map(str.lower, conditions.parameters):
            raise InputError(f"the corner {corner} sets '{name}', so it cannot be chosen", place)
    try:
        value = _deck_value(study, name, limits.min, place)
    except InputError as error:
        advice = did_you_mean(name, map(".".join, options)) if error.place == place else ""
        raise InputError(error.cause + advice, error.place) from None
    return DesignParameter(name, limits.min, limits.max, limits.step, value)


def _numeric_options(study: Study) -> dict[tuple[str, ...], float]:
    def leaves(keys: tuple[str, ...], value: Any) -> Iterator[tuple[tuple[str, ...], float]]:
        if isinstance(value, Mapping):
            for key, inner in value.items():
                yield from leaves((*keys, key), inner)
        elif isinstance(value, int | float) and not isinstance(value, bool):
            yield keys, value

    if generator_name(study) in DECK_GENERATORS:
        return dict(leaves((), options_of(study).model_dump()))
    return dict(leaves((), study.circuit.options)) if isinstance(study.circuit, Generator) else {}


def _deck_value(study: Study, name: str, trial: float, place: Place) -> float | None:
    """What a `.param` is without the design; None if the deck leaves it to the study."""
    for written, value in study.parameters.items():
        if written.lower() == name.lower():
            return value
    if generator_name(study) in DECK_GENERATORS:
        study = study.revised(circuit=Netlist(text=generate(study)))
    elif generator_name(study):
        known: dict[str, float] = asdict(read_block(study, Corner()).parameters)
        if name.lower() in known:
            return known[name.lower()]
        cause = f"'{name}' is not among the generator's parameters, or its options in the study"
        raise InputError(cause + nearest_or_all(name, known), place)
    corner = next(iter(study.conditions.values())) or Corner()
    try:
        deck = load(study, corner).deck
    except MoreCornersError as more:
        return _deck_value(study.revised(corners=more.corners), name, trial, place)
    if name.lower() in definitions(deck.cards).parameters:
        scope, _ = top_scope(deck, study, Quirks(), lambda: 27.0)
        return nominal_of(scope.value(name.lower(), Site("", name.lower(), place)))
    try:
        load(study.revised(parameters={**study.parameters, name: trial}), corner)
    except InputError as error:
        raise InputError(error.cause, place) from None
    return None


def _tidy(value: float, step: float) -> float:
    return round(float(value), 8 - math.floor(math.log10(step)))
