"""Text with places for a sample's values: `str.format` templates over one row of numbers."""

from collections.abc import Iterable

from orchestrator.model import Quantity
from orchestrator.variation.formula import Node, Value


def escaped(text: str) -> str:
    return text.replace("{", "{{").replace("}", "}}")


class Slots:
    """The random values that a deck and its commands need, each a column of the row."""

    def __init__(self) -> None:
        self.columns: dict[Node, int] = {}
        self.quantities: dict[str, int] = {}

    def column(self, node: Node, name: str = "") -> int:
        column = self.columns.setdefault(node, len(self.columns))
        if name:
            self.quantities.setdefault(name, column)
        return column

    def template(self, pieces: Iterable[str | Value]) -> str:
        return "".join(map(self._piece, pieces))

    def described(self) -> tuple[Quantity, ...]:
        nodes = list(self.columns)
        return tuple(Quantity(n, nodes[column].nominal) for n, column in self.quantities.items())

    def _piece(self, piece: str | Value) -> str:
        if isinstance(piece, Node):
            return f"{{{self.column(piece)}}}"
        return escaped(piece) if isinstance(piece, str) else repr(piece)
