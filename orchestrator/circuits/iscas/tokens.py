"""Verilog text as a stream of tokens that know their lines."""

import re

from orchestrator.errors import InputError, Place

_TOKEN = re.compile(
    r"""(?P<skip> \s+ | //[^\n]* | /\*.*?\*/ | \(\*(?!\)).*?\*\)
          | `(?:timescale|default_nettype|celldefine|endcelldefine|resetall)\b[^\n]* )
      | \\\S+ | `?[A-Za-z_][\w$]* | \d*'\w+ | \d+(?:\.\d+)? | ~\^ | \^~ | && | \|\| | /\* | . """,
    re.VERBOSE | re.DOTALL,
)
END = ""


class Tokens:
    def __init__(self, text: str, file: str) -> None:
        self._file = file
        self._tokens: list[tuple[str, int]] = []
        self._next = 0
        line = 1
        for match in _TOKEN.finditer(text):
            if match[0] == "/*":
                raise InputError("this comment is never closed", Place(file, line))
            if match["skip"] is None:
                self._tokens.append((match[0], line))
            line += match[0].count("\n")
        self._tokens.append((END, self._tokens[-1][1] if self._tokens else 1))

    @property
    def word(self) -> str:
        """The next token, which stays where it is."""
        return self._tokens[self._next][0]

    @property
    def line(self) -> int:
        return self._tokens[self._next][1]

    @property
    def place(self) -> Place:
        return Place(self._file, self.line)

    def take(self) -> str:
        word = self.word
        if word == END:
            raise InputError("the file ends before 'endmodule'", self.place)
        self._next += 1
        return word

    def accept(self, *words: str) -> bool:
        """Take the next token if it is one of `words`."""
        found = self.word in words
        self._next += found
        return found

    def expect(self, word: str) -> None:
        if not self.accept(word):
            raise self.unexpected(f"'{word}'")

    def name(self) -> str:
        if not re.match(r"[A-Za-z_]|\\.", self.word):
            raise self.unexpected("a name")
        return self.take().removeprefix("\\")

    def index(self) -> int:
        if not re.fullmatch(r"[0-9]{1,5}", self.word):
            raise self.unexpected("the number of a bit")
        return int(self.take())

    def unexpected(self, wanted: str) -> InputError:
        found = f"'{self.word[:60]}'" if self.word else "the end of the file"
        return InputError(f"expected {wanted}, found {found}", self.place)
