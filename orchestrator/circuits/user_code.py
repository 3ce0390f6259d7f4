"""A user's Python function, frozen: what it is a digest of, and how it reaches another machine.

A function in a file is kept as the text of that file, and of the modules beside it that it imports.
A callable has no such text, so it is pickled by value with cloudpickle. Neither is run until a
sample is measured.
"""

import ast
import base64
import builtins
import contextlib
import dis
import functools
import secrets
import site
import sys
import sysconfig
import tokenize
import traceback
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import joblib

from orchestrator.errors import InputError, Place, nearest_or_all
from orchestrator.files.cache import digest
from orchestrator.study.metrics import PythonMetric

Function = Callable[..., Any]


@dataclass(frozen=True, slots=True)
class FrozenFunction:
    """Plain data, as a run directory stores it."""

    label: str
    name: str
    identity: str
    sources: dict[str, str] = field(default_factory=dict)
    """By path, the function's own file first."""
    pickled: str = ""
    obstacle: str = ""
    """Why a callable could not be pickled."""

    def require_portable(self) -> None:
        if self.obstacle:
            raise InputError(
                f"{self.label} cannot leave the Python session that it was given in "
                f"({self.obstacle}); put it in a file, and write {{python: FILE.py:FUNCTION}}"
            )

    def load(self) -> Function:
        """Run the user's code as an import would, and give the function."""
        self.require_portable()
        try:
            with contextlib.redirect_stdout(sys.stderr):
                found = _import(self.sources) if self.sources else _unpickle(self.pickled)
        except (Exception, SystemExit) as error:
            raise InputError(f"{self.label} cannot be loaded: {self.explain(error)}") from None
        if not isinstance(found, ModuleType):
            return found
        function: Function | None = getattr(found, self.name, None)
        if not callable(function):
            own = [
                n
                for n, it in vars(found).items()
                if getattr(it, "__module__", "") == found.__name__
            ]
            cause = f"there is no function '{self.name}'{nearest_or_all(self.name, own)}"
            raise InputError(cause, Place(next(iter(self.sources))))
        return function

    def explain(self, error: BaseException) -> str:
        """An exception in one line, with the last line of the user's file that it passed."""
        frames = traceback.extract_tb(error.__traceback__)
        own = [f"{Path(f.filename).name}:{f.lineno}" for f in frames if f.filename in self.sources]
        text = " ".join(str(error).split())[:300]
        if not isinstance(error, InputError):
            text = f"{type(error).__name__}: {text}".removesuffix(": ")
        return text + "".join(f" ({place})" for place in own[-1:])


def freeze(metric: PythonMetric) -> FrozenFunction:
    label = f"{metric.file.name}:{metric.name}" if metric.file else f"the function {metric.name}"
    if metric.file is not None:
        sources = _with_neighbours(metric.file)
        identity = digest([metric.name, *sources.values()])
        return FrozenFunction(label, metric.name, identity, sources)
    if metric.function is None:
        raise InputError(
            f"{label} was given from Python, and a stored study lacks it; give it again"
        )
    state = _State()
    try:
        identity = digest(state.of(metric.function))
    except Exception:  # it holds something opaque, so no earlier row can be known to be its own
        identity = secrets.token_hex(16)
    try:
        return FrozenFunction(label, metric.name, identity, pickled=_pickle(metric.function, state))
    except Exception as error:
        return FrozenFunction(label, metric.name, identity, obstacle=str(error) or repr(error))


def _with_neighbours(file: Path) -> dict[str, str]:
    sources, waiting = {}, [file]
    for path in waiting:
        try:
            with tokenize.open(path) as stream:
                sources[str(path)] = stream.read()
            tree = ast.parse(sources[str(path)], str(path))
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        except (SyntaxError, ValueError) as error:
            place = Place(str(path), getattr(error, "lineno", None))
            raise InputError(f"not valid Python: {getattr(error, 'msg', error)}", place) from None
        for name in _imported(tree):
            if (beside := path.with_name(f"{name}.py")).is_file() and beside not in waiting:
                waiting.append(beside)
    return sources


def _imported(tree: ast.AST) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module


def _import(sources: Mapping[str, str]) -> ModuleType:
    """The first of `sources`. They import each other, whatever is on the disk or loaded by now."""
    paths, prefix = {Path(path).stem: path for path in sources}, f"_{secrets.token_hex(4)}_"

    def load(name: str, *arguments: Any, **keywords: Any) -> ModuleType:
        if name not in paths:
            return builtins.__import__(name, *arguments, **keywords)
        if prefix + name not in sys.modules:
            module = sys.modules[prefix + name] = ModuleType(prefix + name)
            hooked = vars(builtins) | {"__import__": load}
            vars(module).update(__file__=paths[name], __builtins__=hooked)
            exec(compile(sources[paths[name]], paths[name], "exec"), vars(module))
        return sys.modules[prefix + name]

    return load(next(iter(paths)))


def _pickle(function: Function, state: "_State") -> str:
    import cloudpickle

    registered = cloudpickle.list_registry_pickle_by_value()
    with contextlib.ExitStack() as stack:
        for name in state.modules - registered - {"__main__"}:
            cloudpickle.register_pickle_by_value(sys.modules[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        return base64.b64encode(cloudpickle.dumps(function)).decode()


def _unpickle(text: str) -> Function:
    import cloudpickle

    function: Function = cloudpickle.loads(base64.b64decode(text))
    return function


class _State:
    """All that decides what a callable returns, as plain data.

    That is its code, and the values and the user's other code that it reaches. A pickle would not
    do, since it holds the names of notebook cells, which change with each session.
    """

    def __init__(self) -> None:
        self.modules: set[str] = set()
        """The user's own, as opposed to those that are installed."""
        self._open: list[int] = []

    def of(self, value: Any) -> Any:
        if id(value) in self._open:
            return ["again", self._open.index(id(value))]
        self._open.append(id(value))
        try:
            return self._parts(value)
        finally:
            self._open.pop()

    def _parts(self, value: Any) -> Any:
        match value:
            case None | bool() | int() | float() | str() | bytes():
                return repr(value)
            case list() | tuple():
                return [self.of(item) for item in value]
            case set() | frozenset():
                return sorted(digest(self.of(item)) for item in value)
            case dict():
                return self.of(list(value.items()))
            case CodeType():
                return [
                    value.co_code.hex(),
                    value.co_names,
                    value.co_varnames,
                    self.of(value.co_consts),
                ]
            case functools.partial():
                return self.of([value.func, value.args, value.keywords])
            case MethodType():
                return self.of([value.__func__, value.__self__])
            case property():
                return self.of(value.fget)
            case ModuleType() if self._is_users(value.__name__):
                return self.of(_public(vars(value)))
            case ModuleType():
                return value.__name__
            case FunctionType() if self._is_users(value.__module__) or value.__closure__:
                cells = [cell.cell_contents for cell in value.__closure__ or ()]
                named = {n: value.__globals__.get(n) for n in _globals_in(value.__code__)}
                reached = named if self._is_users(value.__globals__.get("__name__")) else {}
                return self.of(
                    [value.__code__, value.__defaults__, value.__kwdefaults__, cells, reached]
                )
            case type() if self._is_users(value.__module__):
                return self.of([value.__bases__, _public(vars(value))])
            case _ if hasattr(value, "__wrapped__"):
                return self.of(value.__wrapped__)
            case _ if hasattr(value, "__dict__") and self._is_users(type(value).__module__):
                return self.of([type(value), vars(value)])
        return joblib.hash(value)

    def _is_users(self, name: str | None) -> bool:
        if name is None or name not in sys.modules:
            return True
        file = getattr(sys.modules[name], "__file__", None)
        if name != "__main__" and (not file or file.startswith(_installed())):
            return False
        self.modules.add(name)
        return True


def _public(names: Mapping[str, Any]) -> dict[str, Any]:
    """Without what Python itself keeps in a class or a module, such as the name of its file."""
    return {
        name: it
        for name, it in names.items()
        if isinstance(it, FunctionType) or not name.startswith(("__", "_abc_"))
    }


def _globals_in(code: CodeType) -> Iterator[str]:
    for instruction in dis.get_instructions(code):
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            yield instruction.argval
        elif isinstance(instruction.argval, CodeType):
            yield from _globals_in(instruction.argval)


@functools.cache
def _installed() -> tuple[str, ...]:
    ours = str(Path(__file__).parents[1])
    return (ours, sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
