"""One six-transistor cell, and its static margins for reading and for writing.

Both margins are the side of a square between the transfer curves of the cell's two halves
(Seevinck, List and Lohstroh, "Static-noise margin analysis of MOS SRAM cells"). The testbench
opens the loop and holds each half on the diagonal q - qb = u. The gap between the halves is then
the side of the square on that diagonal, so one sweep of u finds the largest.
"""

from typing import Annotated

from pydantic import Field

from orchestrator.circuits.options import Options
from orchestrator.circuits.schematic import FINGER, Schematic, new_schematic
from orchestrator.study.values import Number, Section

Width = Annotated[Number, Field(ge=40e-9, le=10e-6)]


class CellWidths(Section):
    """The widths of a cell's transistors, in metres on the embedded card."""

    pull_down: Width = Field(200e-9, description="The inverters' n-channel transistors.")
    access: Width = Field(130e-9, description="The transistors to the bit lines.")
    pull_up: Width = Field(90e-9, description="The inverters' p-channel transistors.")


class BitCellOptions(Options):
    cell: CellWidths = Field(default_factory=CellWidths, description="The sizes.")


OPTIONS = BitCellOptions


def netlist(design: BitCellOptions) -> str:
    """The cell and its testbench, which measures `read_snm` and `write_margin`."""
    top = new_schematic(
        "6T bit cell: read static noise margin and write margin, in one sweep.",
        design.models,
        supply=1.0,
        vwl="{vdd}",
    )
    top.netlist.V("wl", "wl", "0", "dc {vwl}")
    draw_cell(top, design.cell, gates=("gate_a", "gate_b"))
    top.netlist.VCVS("gate_a", "gate_a", "0", "q", "u", 1)
    top.netlist.VCVS("gate_b", "gate_b", "qb", "u", "0", 1)
    top.netlist.V("step", "step", "0", "dc 0")
    top.probe("u", "v(vdd) * pwl(v(step), 0,0.8, 64,-0.8, 65,-0.9, 83,0, 84,0, 102,0.9)")
    top.probe("blb", "v(step) > 64.5 && v(step) < 83.5 ? 0 : v(vdd)")
    top.probe("bl", "v(step) > 83.5 ? 0 : v(vdd)")
    top.probe("holds_1", "v(q) - v(gate_b)")
    top.probe("holds_0", "v(gate_b) - v(q)")
    return top.deck(
        [
            "* Steps 0 to 64 read a 1, then a 0. Steps 65 to 83 write a 1, and 84 to 102 a 0.",
            ".dc vstep 0 102 1",
            ".meas dc read_snm_1 max v(holds_1) from=0 to=32",
            ".meas dc read_snm_0 max v(holds_0) from=32 to=64",
            ".meas dc write_margin_1 min v(holds_1) from=65 to=83",
            ".meas dc write_margin_0 min v(holds_0) from=84 to=102",
            ".meas dc read_snm param='min(read_snm_0, read_snm_1)'",
            ".meas dc write_margin param='min(write_margin_0, write_margin_1)'",
        ]
    )


def draw_cell(into: Schematic, cell: CellWidths, *, gates: tuple[str, str] = ("qb", "q")) -> None:
    """A cell on `bl`, `blb` and `wl` that stores `q`. Other `gates` open its loop."""
    for side, stored, line, gate in zip("ab", ("q", "qb"), ("bl", "blb"), gates, strict=True):
        into.nmos(f"down_{side}", stored, gate, "0", cell.pull_down / FINGER)
        into.pmos(f"up_{side}", stored, gate, "vdd", cell.pull_up / FINGER)
        into.nmos(f"access_{side}", line, "wl", stored, cell.access / FINGER)
