"""The map from normals to the values in a deck, as a list of numpy operations."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.model import Variable

_WORKING_VALUES = 2**22
_MOST_AXES = 200
_OFFSET = "+offset"


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda x, y: test(x, y) * 1.0


def _power_hs(x: Any, y: Any) -> Any:
    return np.where(x == 0, 0.0, np.power(x, np.where(x < 0, np.round(y), y)))


def _power_lt(x: Any, y: Any) -> Any:
    return np.where((x < 0) & (y != np.round(y)), 0.0, np.power(x, y))


UNARY: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("sqrt", "exp", "log", "log10", "abs", "ceil", "floor")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "arctan")},
    **{name: getattr(np, name) for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh")},
    "sqr": np.square,
    _OFFSET: np.positive,
    "ln": np.log,
    "int": np.trunc,
    "nint": np.rint,
    "sgn": np.sign,
}
BINARY: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "max": np.maximum,
    "min": np.minimum,
    "pow": np.power,
    "==": _truth(np.equal),
    "!=": _truth(np.not_equal),
    "<": _truth(np.less),
    "<=": _truth(np.less_equal),
    ">": _truth(np.greater),
    ">=": _truth(np.greater_equal),
    "&&": _truth(np.logical_and),
    "||": _truth(np.logical_or),
    "%": lambda x, y: x - y * np.trunc(np.divide(x, y)),
    "\\": lambda x, y: np.trunc(np.abs(np.divide(x, y))),
    # What x^y means for a negative x depends on ngspice's compatibility mode.
    "pwr": lambda x, y: np.power(np.abs(x), y),
    "^hs": _power_hs,
    "^lt": _power_lt,
}
TERNARY: dict[str, Callable[..., Any]] = {"ternary_fcn": lambda c, x, y: np.where(c != 0, x, y)}
OPERATIONS = UNARY | BINARY | TERNARY

Operand = int | float
"""An int refers to an earlier value (the variates come first); a float is a constant."""


@dataclass(frozen=True, slots=True)
class Formula:
    """Some outputs as functions of some variables."""

    variables: tuple[Variable, ...]
    steps: tuple[tuple[str, tuple[Operand, ...]], ...]
    outputs: tuple[int, ...]

    def __call__(self, points: Floats) -> Floats:
        """Points by outputs, for points by variables."""
        result = np.empty((len(points), len(self.outputs)))
        block = max(16, _WORKING_VALUES // (len(self.variables) + len(self.steps) + 1))
        for start in range(0, len(points), block):
            normals = np.array(points[start : start + block].T, dtype=np.float64, order="C")
            values = [v.variate(z) for v, z in zip(self.variables, normals, strict=True)]
            with np.errstate(all="ignore"):
                for operation, operands in self.steps:
                    arguments = [values[o] if type(o) is int else o for o in operands]
                    values.append(OPERATIONS[operation](*arguments))
            for column, output in enumerate(self.outputs):
                result[start : start + block, column] = values[output]
        return result

    def without_offsets(self) -> "Formula":
        """The formula whose origin is the deck as it was written."""
        steps = ((name, (0.0,) if name == _OFFSET else operands) for name, operands in self.steps)
        return Formula(self.variables, tuple(steps), self.outputs)


@dataclass(frozen=True, slots=True, eq=False)
class Node:
    """A value that depends on a variable or on an offset."""

    number: int
    nominal: float
    source: "Variable | tuple[str, tuple[Value, ...]]"


Value = float | Node


def nominal_of(value: Value) -> float:
    return value.nominal if isinstance(value, Node) else value


class Graph:
    """Builds values from variables. Equal computations give the same node, and constants fold."""

    def __init__(self) -> None:
        self._nodes: dict[object, Node] = {}
        self.deck_names: set[str] = set()
        """The variables that stand for the deck's own random calls."""

    def variate(self, variable: Variable) -> Node:
        new = Node(len(self._nodes), 0.0, variable)
        return self._nodes.setdefault(variable.name, new)

    def offset(self, amount: float) -> Node:
        """A constant that a study adds to the deck's own value, kept apart for the proof."""
        source = (_OFFSET, (amount,))
        return self._nodes.setdefault(source, Node(len(self._nodes), amount, source))

    def has(self, name: str) -> bool:
        return name in self._nodes

    def apply(self, operation: str, *operands: Value) -> Value:
        if (folded := _folded(operation, operands)) is not None:
            return folded
        with np.errstate(all="ignore"):
            nominal = float(OPERATIONS[operation](*map(nominal_of, operands)))
        if not any(isinstance(operand, Node) for operand in operands):
            return nominal
        source = (operation, operands)
        return self._nodes.setdefault(source, Node(len(self._nodes), nominal, source))

    def shifted(self, centre: Value, width: Value, variate: Value) -> Value:
        """centre + width·variate"""
        return self.apply("+", centre, self.apply("*", width, variate))


def _folded(operation: str, operands: Sequence[Value]) -> Value | None:
    """The result, where no node is needed. This is how a PDK's switch removes its variables."""
    first, last = operands[0], operands[-1]
    if operation == "*":
        if first == 0.0 or last == 0.0:
            return 0.0
        return last if first == 1.0 else first if last == 1.0 else None
    if operation == "+":
        return last if first == 0.0 else first if last == 0.0 else None
    if operation == "ternary_fcn" and not isinstance(first, Node):
        return operands[1] if first else last
    return first if (operation, last) in (("-", 0.0), ("/", 1.0)) else None


def upstream(outputs: Sequence[Node]) -> list[Node]:
    """The nodes that `outputs` depend on, themselves included, each after those that it needs."""
    found, waiting = set(outputs), list(outputs)
    while waiting:
        source = waiting.pop().source
        for operand in () if isinstance(source, Variable) else source[1]:
            if isinstance(operand, Node) and operand not in found:
                found.add(operand)
                waiting.append(operand)
    return sorted(found, key=lambda node: node.number)


def formula_of(outputs: Sequence[Node]) -> Formula:
    """The least formula that gives `outputs`; its variables are those that reach one of them."""
    nodes = sorted(upstream(outputs), key=lambda node: not isinstance(node.source, Variable))
    position = {node: index for index, node in enumerate(nodes)}
    sources = [node.source for node in nodes]
    return Formula(
        variables=tuple(source for source in sources if isinstance(source, Variable)),
        steps=tuple(
            (source[0], tuple(position[o] if isinstance(o, Node) else float(o) for o in source[1]))
            for source in sources
            if not isinstance(source, Variable)
        ),
        outputs=tuple(position[node] for node in outputs),
    )


def variables_of(value: Value) -> list[Variable]:
    nodes = upstream([value]) if isinstance(value, Node) else []
    return [node.source for node in nodes if isinstance(node.source, Variable)]


def range_of(value: Value, sigmas: float) -> tuple[float, float]:
    """Its least and greatest this far along each axis, and along its steepest direction."""
    if not isinstance(value, Node):
        return value, value
    formula = formula_of([value])
    axes = np.eye(min(len(formula.variables), _MOST_AXES), len(formula.variables))
    with np.errstate(all="ignore"):
        slopes = formula(axes)[:, 0] - value.nominal
        steepest = slopes @ axes / (np.linalg.norm(slopes) or 1.0)
        values = formula(sigmas * np.vstack([axes, -axes, steepest, -steepest]))
    return float(np.fmin.reduce(values, axis=None)), float(np.fmax.reduce(values, axis=None))
