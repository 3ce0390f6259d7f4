"""Limits as `--min` and `--max` give them."""

from collections.abc import Sequence

from orchestrator.errors import InputError
from orchestrator.files.numbers import parse_number
from orchestrator.study import Spec


def pairs_of(option: str, texts: Sequence[str] | None) -> dict[str, str]:
    """Each NAME=VALUE. The values stay text, since a multiple of the nominal is no number yet."""
    pairs: dict[str, str] = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.rpartition("="))
        if not name:
            raise InputError(f"{option} {text}: write it as NAME=VALUE, such as delay=1.2n")
        if name in pairs:
            raise InputError(f"{option} is given twice for '{name}'")
        pairs[name] = value
    return pairs


def specs_of(lows: Sequence[str] | None, highs: Sequence[str] | None) -> dict[str, Spec]:
    """The specs that options of the form NAME=VALUE state. Names match in any case."""
    spellings: dict[str, str] = {}
    limits: dict[str, dict[str, float]] = {}
    for side, texts in (("min", lows), ("max", highs)):
        for name, value in pairs_of(f"--{side}", texts).items():
            sides = limits.setdefault(spellings.setdefault(name.casefold(), name), {})
            if side in sides:
                raise InputError(f"--{side} is given twice for '{name}'")
            try:
                sides[side] = parse_number(value)
            except InputError as error:
                raise InputError(f"--{side} {name}={value}: {error}") from None
    for name, sides in limits.items():
        if len(sides) == 2 and sides["min"] > sides["max"]:
            raise InputError(f"the --min of '{name}' is above its --max")
    return {name: Spec(**sides) for name, sides in limits.items()}


def one_spec(
    metric: str | None, low: str | None, high: str | None
) -> tuple[str | None, Spec | None]:
    """The metric and its limits, for a command that takes one, where NAME= may be left out."""
    named = [text.rpartition("=")[0].strip() for text in (low, high) if text and "=" in text]
    metric = metric or next(iter(named), None)
    if metric and any(name.casefold() != metric.casefold() for name in named):
        raise InputError(f"the limits must be those of the one metric, '{metric}'")
    lows, highs = (
        [f"{metric or 'metric'}={text.rpartition('=')[2]}"] if text else [] for text in (low, high)
    )
    return metric, next(iter(specs_of(lows, highs).values()), None)
