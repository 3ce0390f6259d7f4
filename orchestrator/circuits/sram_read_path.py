"""One column of an SRAM, from the clock to the data: a read of a 0 from its farthest row."""

from typing import Literal

from pydantic import Field

from orchestrator.circuits.bit_cell import CellWidths, draw_cell
from orchestrator.circuits.options import Options
from orchestrator.circuits.schematic import Schematic, new_schematic
from orchestrator.circuits.sense_amp import SUPPLY, Fingers, draw_amplifier
from orchestrator.study.values import Number, Whole

PERIPHERY = 20e-15
"""What each bit line sees of the column multiplexer and the write driver, which are not drawn."""
WORD_LINE = 12e-15
"""What the word line sees of the other columns."""
WIRE_PER_ROW = 0.1e-15
LUMPS_ON_A_LADDER = 2
DECIDED = 0.9
"""The share of the supply by which the outputs differ once the latch can no longer turn back."""
RELTOL = 7e-4
"""With ngspice's own 1e-3, `bypass` moves the swing by just over 0.02σ."""


class ReadPathOptions(Options):
    transistors = ("m*", "xrow*.m*")

    rows: Whole = Field(16, ge=1, le=4096, description="The cells on the column.")
    view: Literal["schematic", "layout"] = Field(
        "schematic", description="Lumped estimates of the wires, or their RC networks."
    )
    timer: Number = Field(
        1.0, gt=0, le=20, description="Scales the load of the delay line that fires the amplifier."
    )
    lump: bool = Field(
        False,
        description="Draw the idle rows as a few multiplied cells, whose mismatch averages out.",
    )
    until: Literal["cycle", "decided"] = Field(
        "cycle",
        description="Take `correct` and `margin` at the end of the cycle, or once the outputs "
        "have parted, which spares the rest of the transient.",
    )
    cell: CellWidths = Field(default_factory=CellWidths, description="The sizes of the bit cell.")
    fingers: Fingers = Field(default_factory=Fingers, description="The sizes of the amplifier.")

    @property
    def idle_rows(self) -> dict[int, int]:
        """The rows that are drawn besides the one that is read, and how many each stands for."""
        idle = range(1, self.rows)
        groups = (LUMPS_ON_A_LADDER if self.view == "layout" else 1) if self.lump else len(idle)
        parts = (
            idle[len(idle) * n // groups : len(idle) * (n + 1) // groups] for n in range(groups)
        )
        return {part[len(part) // 2]: len(part) for part in parts if part}

    @property
    def timer_load(self) -> float:
        """It grows with the bit line's, so that the swing stays about the same for any rows."""
        return self.timer * (1.5e-15 + self.rows * 0.045e-15)

    @property
    def cycle(self) -> int:
        """In picoseconds, on the embedded card."""
        return round(124 + 9e15 * self.timer_load)


OPTIONS = ReadPathOptions


def netlist(design: ReadPathOptions) -> str:
    """The column and its testbench, which measures `correct`, `delay`, `swing` and `margin`."""
    top = new_schematic(
        f"SRAM read path, {design.rows} rows, {design.view} view: row 0 holds a 0, and is read.",
        design.models,
        supply=SUPPLY,
    )
    top.netlist.V("clock", "clock", "0", "pwl(0 0 {20p*stretch} {vdd})")
    _draw_precharge(top)
    _draw_word_line_driver(top)
    _draw_timer(top, design)
    draw_amplifier(top, design.fingers)
    word_line, taps = (_extracted if design.view == "layout" else _estimated)(top, design.rows)
    draw_cell(top.subcircuit("cell", "bl", "blb", "wl"), design.cell)
    top.instance("row0", "cell", *taps[0], word_line)
    for row, count in design.idle_rows.items():
        top.instance(f"row{row}", "cell", *taps[row], "0", **({"m": count} if count > 1 else {}))
    return top.deck(_testbench(design, _probe_outcome(top, design)))


def _probe_outcome(top: Schematic, design: ReadPathOptions) -> str:
    """Draw `right`, and say when it is to be read, in the words of `.meas`."""
    end = f"{{{design.cycle}p*stretch}}"
    if design.until == "cycle":
        top.probe("right", "v(outb) - v(out) > v(vdd)/2 ? 1 : 0")
        return f"at={end}"
    # Before the last steps only the sign counts, so that no step of `right` is interpolated.
    is_late = f"time > {{{design.cycle - 3}p*stretch}}"
    top.probe("right", f"v(outb) - v(out) > ({is_late} ? v(vdd)/2 : 0) ? 1 : 0")
    top.probe("done", f"max(v(split)/v(vdd) - {DECIDED}, time/{end} - 1)")
    return "when v(done)=0 rise=1"


def _testbench(design: ReadPathOptions, moment: str) -> list[str]:
    # Only each cell's low node is set: an .ic that followed a random vdd would force a reload.
    return [
        "* The other rows hold a 1, so that their leakage works against the read.",
        ".ic v(xrow0.q)=0",
        *(f".ic v(xrow{row}.qb)=0" for row in design.idle_rows),
        *[f".option reltol={RELTOL}"] * (design.until == "decided"),
        f".tran {{2.5p*stretch}} {{{design.cycle + 1}p*stretch}} 0 {{2.5p*stretch}}",
        f".meas tran correct find v(right) {moment}",
        ".meas tran delay trig v(wl) val={vdd/2} rise=1 targ v(split) val={vdd/2} rise=1",
        ".meas tran swing find v(difference) when v(enable)={vdd/2} rise=1",
        f".meas tran margin find v(imbalance) {moment}",
    ]


def _draw_precharge(top: Schematic) -> None:
    top.pmos("precharge_a", "bl", "clock", "vdd", 4)
    top.pmos("precharge_b", "blb", "clock", "vdd", 4)
    top.pmos("equalise", "bl", "clock", "blb", 2)
    top.probe("difference", "v(blb) - v(bl)")


def _draw_word_line_driver(top: Schematic) -> None:
    """A NAND of the clock with the row's address, which is tied high, and an inverter."""
    top.nmos("decode_clock_n", "wlb", "clock", "decode", 6)
    top.nmos("decode_address_n", "decode", "vdd", "0", 6)
    top.pmos("decode_clock_p", "wlb", "clock", "vdd", 4)
    top.pmos("decode_address_p", "wlb", "vdd", "vdd", 4)
    top.inverter("driver", "wlb", "wl", 6, 12)


def _draw_timer(top: Schematic, design: ReadPathOptions) -> None:
    top.inverter("timer1", "wl", "timer1", 2, 3)
    top.inverter("timer2", "timer1", "timer2", 2, 3)
    top.inverter("timer3", "timer2", "enableb", 3, 3)
    top.capacitor("timer1", design.timer_load)
    top.capacitor("timer2", design.timer_load)


def _estimated(top: Schematic, rows: int) -> tuple[str, list[tuple[str, str]]]:
    """Wires as one capacitor each. Gives the word line, and each row's bit lines, at the cells."""
    top.capacitor("wl", WORD_LINE)
    for line in ("bl", "blb"):
        top.capacitor(line, PERIPHERY + rows * WIRE_PER_ROW)
    return "wl", [("bl", "blb")] * rows


def _extracted(top: Schematic, rows: int) -> tuple[str, list[tuple[str, str]]]:
    """The same wires as RC ladders, with the coupling and the strays that a schematic lacks."""
    word_line = [f"wl_{part}" for part in range(1, 5)]
    _ladder(top, "wl", word_line, 10, WORD_LINE / len(word_line))
    taps = [(f"bl_{row}", f"blb_{row}") for row in range(rows)]
    for line, nodes in zip(("bl", "blb"), zip(*taps, strict=True), strict=True):
        top.capacitor(line, PERIPHERY)
        _ladder(top, line, list(reversed(nodes)), 1.5, 0.5 * WIRE_PER_ROW)
    for bl, blb in taps:
        top.capacitor(bl, 0.08 * WIRE_PER_ROW, to=blb)
    top.capacitor("timer2", 0.05e-15, to="enableb")
    top.capacitor("enableb", 0.1e-15)
    top.capacitor("enable", 0.1e-15)
    top.capacitor("sense", 0.02e-15, to="enable")
    return word_line[-1], taps


def _ladder(top: Schematic, start: str, nodes: list[str], ohms: float, farads: float) -> None:
    for before, node in zip([start, *nodes], nodes, strict=False):
        top.netlist.R(node, before, node, ohms)
        top.capacitor(node, farads)
