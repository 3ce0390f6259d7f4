"""A cursor over tokens, for the parsers of expressions."""

from collections.abc import Sequence


class Cursor:
    """`ahead` holds what is left to read, the next token last. An empty one marks the end."""

    def __init__(self, tokens: Sequence[str]) -> None:
        self.ahead = ["", *reversed(tokens)]
        self.depth = 0

    def take(self, token: str) -> bool:
        found = self.ahead[-1] == token
        if found and token:
            self.ahead.pop()
        return found

    def expect(self, token: str) -> None:
        if not self.take(token):
            raise self.unexpected()

    def unexpected(self) -> Exception:
        return SyntaxError(self.ahead[-1])
