"""Limits as users state them: values, multiples of the nominal, or by default the specs."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from orchestrator.errors import InputError
from orchestrator.estimators.joint.marginals import Bound, Side
from orchestrator.files.numbers import parse_number
from orchestrator.sampling.judging import limits_of
from orchestrator.study import Spec

Limits = Mapping[str, float | str]
"""By metric: a number, text such as `10m`, or a multiple of the nominal such as `1.09x`."""

_MULTIPLE = re.compile(r"(.*[\d.])\s*[xX×]")


@dataclass(frozen=True, slots=True)
class Request:
    maximum: Limits
    minimum: Limits
    nominal: Limits

    def bounds(
        self,
        specs: Mapping[str, Spec],
        find: Callable[[str], str],
        nominal_of: Callable[[str], float],
    ) -> list[Bound]:
        """`find` gives a metric's own spelling, and `nominal_of` a nominal that was not stated."""
        stated = {find(name): _number(name, text) for name, text in self.nominal.items()}

        def bound(side: Side, name: str, text: float | str) -> Bound:
            metric, multiple = find(name), _MULTIPLE.fullmatch(str(text).strip())
            if not multiple:
                return Bound(metric, side, _number(name, text))
            base = stated[metric] if metric in stated else nominal_of(metric)
            if base == 0:
                raise InputError(f"the nominal of '{metric}' is 0, so '{text}' says nothing")
            return Bound(metric, side, _number(name, multiple[1]) * base)

        bounds = [bound("max", *limit) for limit in self.maximum.items()]
        bounds += [bound("min", *limit) for limit in self.minimum.items()]
        bounds = bounds or [Bound(it.metric, it.side, it.value) for it in limits_of(specs)]
        _check(bounds)
        return bounds


def _number(name: str, text: float | str) -> float:
    try:
        value = parse_number(text) if isinstance(text, str) else float(text)
    except InputError as error:
        raise InputError(f"for '{name}', {error}") from None
    if not math.isfinite(value):
        raise InputError(f"for '{name}', {text} is not a finite number")
    return value


def _check(bounds: list[Bound]) -> None:
    if not bounds:
        raise InputError("there are no limits; give some, as in --max delay=1.09x --min gain=40")
    values: dict[tuple[str, Side], float] = {}
    for bound in bounds:
        if (bound.metric, bound.side) in values:
            raise InputError(f"'{bound.metric}' is given a {bound.side} twice")
        values[bound.metric, bound.side] = bound.value
        low = values.get((bound.metric, "min"), -math.inf)
        high = values.get((bound.metric, "max"), math.inf)
        if low > high:
            raise InputError(f"the min of '{bound.metric}', {low:g}, is above its max, {high:g}")
