"""The transistors that a generator builds with: the embedded card, an open PDK, or any library."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from orchestrator.files.bundled import bundled
from orchestrator.files.paths import pdk_roots
from orchestrator.files.text import read_text
from orchestrator.pdk.catalog import PDKS
from orchestrator.pdk.copies import copies
from orchestrator.study.values import Mistake, Number, Section, Several, UserPath

if TYPE_CHECKING:
    from PySpice.Spice.Netlist import Netlist

Polarity = Literal["n", "p"]
Name = Annotated[str, Field(pattern=r"^[^\s'\"{}=;]+$")]

CARD_LENGTH = 50e-9
"""The embedded card's shortest drawn gate. Generators state their sizes for this length."""


@dataclass(frozen=True, slots=True)
class _Preset:
    """A PDK's core transistors, with its mismatch on at the typical corner."""

    library: str
    keys: Mapping[str, Any]
    """The defaults that it gives to the keys of `Technology`."""
    preamble: tuple[str, ...] = ()


# The paths are those of open_pdks; the search for a deck's files knows the other layouts.
_TECH = "${PDK_ROOT}/${PDK}/libs.tech"
_PRESETS = {
    "sky130": _Preset(
        f"{_TECH}/combined/continuous/sky130.lib.spice",
        {"nmos": "sky130_fd_pr__nfet_01v8", "pmos": "sky130_fd_pr__pfet_01v8", "section": "tt_mm"}
        | {"scale": "1u", "length": "150n", "min_width": "420n", "supply": 1.8},
    ),
    "gf180": _Preset(
        f"{_TECH}/ngspice/sm141064.ngspice",
        {"nmos": "nfet_03v3", "pmos": "pfet_03v3", "section": "typical"}
        | {"length": "280n", "min_width": "220n", "supply": 3.3},
        (f".include {_TECH}/ngspice/design.ngspice", ".param sw_stat_global=0 sw_stat_mismatch=1"),
    ),
    "ihp": _Preset(
        f"{_TECH}/ngspice/models/cornerMOSlv.lib",
        {"nmos": "sg13_lv_nmos", "pmos": "sg13_lv_pmos", "section": "mos_tt_mismatch"}
        | {"length": "130n", "min_width": "150n", "supply": 1.2},
    ),
}


class Technology(Section):
    """The `models` option of every generator. By default, the embedded card."""

    pdk: Literal["sky130", "gf180", "ihp"] | None = Field(
        None, description="An open PDK, which gives the other keys their defaults."
    )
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
        return not self.include and self.library is None and self.pdk is None

    @property
    def growth(self) -> float:
        """How much larger everything is drawn than on the embedded card."""
        return self.length / CARD_LENGTH

    def model_lines(self) -> str:
        """The lines of a deck that define the transistors."""
        if self.embedded:
            return read_text(bundled("netlists") / "generic45.lib")
        preset = _PRESETS[self.pdk] if self.pdk else _Preset("", {})
        lines = [*preset.preamble, *(f'.include "{path}"' for path in self.include)]
        if library := self.library or preset.library:
            lines.append(f'.lib "{library}" {self.section}')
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

    @model_validator(mode="before")
    @classmethod
    def _from_preset(cls, data: Any) -> Any:
        data = {"pdk": data} if isinstance(data, str) else data
        if isinstance(data, Mapping) and (preset := _PRESETS.get(str(data.get("pdk")))):
            return {"subcircuits": True, **preset.keys, **data}
        return data

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.pdk and not self.library and not copies(PDKS[self.pdk], pdk_roots()):
            raise ValueError(
                f"{self.pdk} is not installed; run `spiceyield pdk install {self.pdk}`, "
                "or set PDK_ROOT"
            )
        if not self.pdk and (self.library is None) != (self.section is None):
            raise ValueError("give 'library' and 'section' together, or 'include' for a whole file")
        named = (self.nmos, self.pmos, self.subcircuits, self.scale)
        if self.embedded and named != ("nch", "pch", False, 1):
            raise ValueError("other transistors need a 'library' or an 'include' that defines them")
        files = [("include", path) for path in self.include] + [("library", self.library)]
        for key, path in files:
            if path is not None and not path.is_file():
                raise Mistake(f"no such file: {path}", key)
        return self
