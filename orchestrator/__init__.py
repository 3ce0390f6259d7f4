"""SPICE-in-the-loop yield estimation.

`__init__.pyi` lists the public names. Each is imported when it is first used, so that `--help` and
the simulator processes, which import this package too, start at once.
"""

from functools import cache
from importlib import import_module


@cache
def _homes() -> dict[str, str]:
    import ast
    from pathlib import Path

    stub = ast.parse(Path(__file__).with_suffix(".pyi").read_bytes())
    imports = [node for node in stub.body if isinstance(node, ast.ImportFrom)]
    return {alias.name: str(node.module) for node in imports for alias in node.names}


def __getattr__(name: str) -> object:
    if name == "__all__":
        return sorted(_homes())
    if name == "__version__":
        return import_module("importlib.metadata").version("spiceyield")
    if name not in _homes():
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    found = getattr(import_module(_homes()[name]), name)
    if not isinstance(found, type):
        found = import_module("orchestrator.api.conversion").accepting(found)
    return globals().setdefault(name, found)


def __dir__() -> list[str]:
    return sorted(["__version__", *_homes()])
