"""The arguments of every public function, brought to the types that it declares.

People pass what Python's own libraries would take: one string for a list of them, `1e4` or a numpy
integer for a count, a DataFrame for columns, a mapping for a spec, a run for its folder. So that
no function need think of that, each is wrapped as it is exported. What fits no declared type is an
`InputError` that names the argument. A type that is not known here is left to the function.
"""

import contextlib
import functools
import inspect
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from orchestrator.errors import InputError
from orchestrator.files.frames import named_columns
from orchestrator.files.numbers import parse_number
from orchestrator.sampling.progress import Listener
from orchestrator.store import Run
from orchestrator.study import Spec, Study
from orchestrator.study.origin import Origin, explain

_WORDS: dict[Any, str] = {
    bool: "True or False",
    int: "a whole number",
    float: "a number",
    str: "text",
    Path: "a path",
    os.PathLike: "a path",
    Mapping: "a mapping",
    Spec: "a mapping such as {'max': 3}",
    Listener: "True, or a Listener",
    np.ndarray: "an array",
    Callable: "callable",
}


class _Unfit(Exception):
    """The value is not of this type, though it may be of another in a union."""


def accepting(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, with its arguments converted before each call."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def public(*args: Any, **kwargs: Any) -> Any:
        bound = signature.bind(*args, **kwargs)
        with contextlib.ExitStack() as stack:
            for name, value in bound.arguments.items():
                parameter = signature.parameters[name]
                if value is None and parameter.default is not parameter.empty:
                    bound.arguments[name] = parameter.default
                elif value is True and Listener in get_args(parameter.annotation):
                    from orchestrator.api.progress import progress_bar

                    bound.arguments[name] = stack.enter_context(progress_bar())
                elif parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
                    bound.arguments[name] = _argument(name, value, parameter.annotation)
            return function(*bound.args, **bound.kwargs)

    public.__module__ = "orchestrator"  # where pickle will look for it
    return public


def _argument(name: str, value: Any, declared: Any) -> Any:
    try:
        return _convert(name, value, declared)
    except _Unfit:
        short = isinstance(value, str | Real | list | tuple | dict) and len(repr(value)) < 60
        found = repr(value) if short or value is None else f"the type {type(value).__name__}"
        raise InputError(f"'{name}' must be {_wanted(declared)}, not {found}") from None


def _convert(name: str, value: Any, declared: Any) -> Any:
    kind, parts = get_origin(declared) or declared, get_args(declared)
    if kind in (Union, UnionType):
        # A run stands for itself if it may, and text for text, before either is read as more.
        for part in sorted(parts, key=lambda part: part not in (type(value), Study)):
            with contextlib.suppress(_Unfit):
                return _convert(name, value, part)
    elif kind is Mapping:
        return _mapping(name, value, parts[1])
    elif kind in (Iterable, Sequence, list, tuple):
        return _sequence(name, value, kind, parts)
    elif kind is Literal:
        return _convert(name, value, type(parts[0]))
    elif kind in (int, float):
        return _number(value, kind)
    elif kind is bool:
        if isinstance(value, Integral | np.bool_):
            return bool(value)
    elif kind is str:
        if isinstance(value, str) and "\0" not in value:
            return os.path.expanduser(value) if value.startswith("~/") else str(value)  # noqa: PTH111
    elif kind in (Path, os.PathLike):
        return _path(value)
    elif kind is Study and isinstance(value, Run):
        return value.study
    elif kind is Spec and isinstance(value, Mapping):
        return _spec(name, value)
    elif kind is Listener:
        if value is False or all(hasattr(value, it) for it in ("advance", "notice", "warning")):
            return value or None
    elif kind is np.ndarray:
        if isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind in "iu":
            return value
    elif (
        kind in (Any, inspect.Parameter.empty)
        or not isinstance(kind, type)
        or isinstance(value, kind)
    ):
        return value
    raise _Unfit


def _number(value: Any, kind: Any) -> Any:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, str) and kind is float:
        with contextlib.suppress(InputError):
            value = parse_number(value)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise _Unfit
    if isinstance(value, Integral):
        return kind(value)
    if not math.isfinite(value) or (kind is int and not float(value).is_integer()):
        raise _Unfit
    return kind(value)


def _path(value: Any) -> Path:
    text = os.fspath(value) if isinstance(value, str | os.PathLike) else None
    if not isinstance(text, str) or "\0" in text:
        raise _Unfit
    return Path(os.path.expanduser(text))  # noqa: PTH111 (keeps a bad ~name)


def _mapping(name: str, value: Any, declared: Any) -> dict[Any, Any]:
    if declared == ArrayLike and (columns := named_columns(value)) is not None:
        return columns
    if not isinstance(value, Mapping):
        raise _Unfit
    if declared in (ArrayLike, Any):
        return dict(value)
    return {str(key): _argument(f"{name}.{key}", item, declared) for key, item in value.items()}


def _sequence(name: str, value: Any, kind: Any, parts: tuple[Any, ...]) -> Any:
    single = isinstance(value, str) or not np.iterable(value)
    if isinstance(value, Mapping | bytes) or getattr(value, "ndim", 1) > 1:
        raise _Unfit
    items = [value] if single else list(value)
    fixed = kind is tuple and parts[-1] is not ...
    if fixed and len(items) != len(parts):
        raise _Unfit
    each: Iterable[Any] = parts if fixed else [parts[0]] * len(items)
    converted = [_convert(name, item, part) for item, part in zip(items, each, strict=True)]
    return converted if kind is list else tuple(converted)


def _spec(name: str, limits: Mapping[str, Any]) -> Spec:
    try:
        return Spec.model_validate(limits)
    except ValidationError as error:
        raise explain(error, limits, Origin(name)) from None


def _wanted(declared: Any) -> str:
    kind, parts = get_origin(declared) or declared, get_args(declared)
    if kind in (Union, UnionType):
        paths = os.PathLike[str] in parts
        named = [it for it in parts if it is not NoneType and not (paths and it is str)]
        return " or ".join(dict.fromkeys(map(_wanted, named)))
    if kind is Literal:
        return " or ".join(map(repr, parts))
    if kind is Mapping and parts[1] == ArrayLike:
        return "a DataFrame or a mapping of columns"
    if kind is tuple and parts[-1] is not ...:
        return f"a tuple of {len(parts)}"
    if kind in (Iterable, Sequence, list, tuple):
        return f"a list, each item {_wanted(parts[0])}"
    return _WORDS.get(kind, f"a {getattr(kind, '__name__', kind)}")
