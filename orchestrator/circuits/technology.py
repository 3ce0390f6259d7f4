"""The transistors that a generator builds with: the embedded card, or a library of the user's."""

from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from orchestrator.files.bundled import bundled
from orchestrator.files.text import read_text
from orchestrator.study.values import Mistake, Number, Section, Several, UserPath

if TYPE_CHECKING:
    from PySpice.Spice.Netlist import Netlist

Polarity = Literal["n", "p"]
Name = Annotated[str, Field(pattern=r"^[^\s'\"{}=;]+$")]

CARD_LENGTH = 50e-9
"""The embedded card's shortest drawn gate. Generators state their sizes for this length."""


class Technology(Section):
    """The `models` option of every generator. By default, the embedded card."""

    include: Several[UserPath] = Field((), description="Files to `.include`, before the library.")
    library: UserPath | None = Field(None, description="A file to read with `.lib`.")
    section: Name | None = Field(None, description="The library's section.")
    nmos: Name = Field("nch", description="The name of the n-channel model or subcircuit.")
    pmos: Name = Field("pch", description="The name of the p-channel model or subcircuit.")
    subcircuits: bool = Field(False, description="Whether those names are subcircuits (d g s b).")
    scale: Number = Field(1.0, gt=0, description="The library's `.option scale`: 1u for sky130.")
    length: Number = Field(
        CARD_LENGTH, gt=0, lt=1e-3, description="The gate length, in metres. Widths follow it."
    )
    min_width: Number = Field(0.0, ge=0, lt=1e-3, description="The narrowest gate, in metres.")
    supply: Number | None = Field(None, gt=0, description="By default, the generator's own.")

    @property
    def embedded(self) -> bool:
        return not self.include and self.library is None

    @property
    def growth(self) -> float:
        """How much larger everything is drawn than on the embedded card."""
        return self.length / CARD_LENGTH

    def model_lines(self) -> str:
        """The lines of a deck that define the transistors."""
        if self.embedded:
            return read_text(bundled("netlists") / "generic45.lib")
        lines = [f'.include "{path}"' for path in self.include]
        if self.library is not None:
            lines.append(f'.lib "{self.library}" {self.section}')
        return "\n".join(lines) + "\n"

    def add_transistor(
        self,
        netlist: "Netlist",
        polarity: Polarity,
        name: str,
        nodes: tuple[str, str, str, str],
        width: float,
    ) -> None:
        """Add `m<name>`, or `x<name>` for a subcircuit, on drain, gate, source and bulk.

        `width` is in metres on the embedded card, and grows in step with `length`.
        """
        model = self.nmos if polarity == "n" else self.pmos
        drawn = max(width * self.growth, self.min_width)
        size = f"w={self._dimension(drawn)} l={self._dimension(self.length)}"
        if self.subcircuits:
            netlist.X(name, model, *nodes).raw_spice = size
        else:
            netlist.M(name, *nodes, model=model, raw_spice=size)

    def _dimension(self, metres: float) -> str:
        return f"{metres * 1e9:.6g}n" if self.scale == 1 else f"{metres / self.scale:.6g}"

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.library is None) != (self.section is None):
            raise ValueError("give 'library' and 'section' together, or 'include' for a whole file")
        named = (self.nmos, self.pmos, self.subcircuits, self.scale)
        if self.embedded and named != ("nch", "pch", False, 1):
            raise ValueError("other transistors need a 'library' or an 'include' that defines them")
        files = [("include", path) for path in self.include] + [("library", self.library)]
        for key, path in files:
            if path is not None and not path.is_file():
                raise Mistake(f"no such file: {path}", key)
        return self
