"""A clocked, current-latched sense amplifier, with BL 100 mV below BLB: it should put out a 0."""

from dataclasses import replace
from typing import Annotated

from pydantic import Field

from orchestrator.circuits.options import Options
from orchestrator.circuits.schematic import Schematic, new_schematic
from orchestrator.study.values import Section, Whole

SUPPLY = 1.2

Count = Annotated[Whole, Field(ge=1, le=1000)]


class Fingers(Section):
    """How many fingers each transistor has. The inverters have twice as many p as n."""

    input: Count = Field(4, description="The input pair.")
    latch: Count = Field(6, description="The cross-coupled n-channel pair.")
    load: Count = Field(6, description="The cross-coupled p-channel pair.")
    tail: Count = Field(3, description="The switch under the input pair.")
    precharge: Count = Field(2, description="Each of the four precharge switches.")
    output: Count = Field(2, description="Each output inverter.")
    enable: Count = Field(3, description="The inverter that drives the enable line.")


class SenseAmpOptions(Options):
    fingers: Fingers = Field(default_factory=Fingers, description="The sizes.")
    multipliers: bool = Field(
        False, description="Make each finger a transistor, with variables of its own."
    )


OPTIONS = SenseAmpOptions


def netlist(design: SenseAmpOptions) -> str:
    """The amplifier and its testbench, which measures `decision`, `delay` and `margin`."""
    top = new_schematic(
        "Sense amplifier: bl is below blb, so out must stay at 0.",
        design.models,
        supply=SUPPLY,
        vbl="{vdd-0.1}",
        vblb="{vdd}",
    )
    top.netlist.V("bl", "bl", "0", "dc {vbl}")
    top.netlist.V("blb", "blb", "0", "dc {vblb}")
    top.netlist.V("enableb", "enableb", "0", "pwl(0 {vdd} {20p*stretch} 0)")
    draw_amplifier(replace(top, multipliers=design.multipliers), design.fingers)
    # out is low before any decision too, so a 0 counts only once outb has risen.
    top.probe("bit", "v(outb) - v(out) > v(vdd)/2 ? 0 : 1")
    return top.deck(
        [
            ".tran {3p*stretch} {96p*stretch} 0 {3p*stretch}",
            ".meas tran decision find v(bit) at={95p*stretch}",
            ".meas tran delay trig v(enableb) val={vdd/2} fall=1 targ v(split) val={vdd/2} rise=1",
            ".meas tran margin find v(imbalance) at={95p*stretch}",
        ]
    )


def draw_amplifier(top: Schematic, fingers: Fingers) -> None:
    """From `bl`, `blb` and `enableb` to `out`, `outb` and the probes `split` and `imbalance`."""
    top.inverter("enable", "enableb", "enable", fingers.enable, 2 * fingers.enable)
    top.nmos("tail", "tail", "enable", "0", fingers.tail)
    for side, own, other in (("a", "", "b"), ("b", "b", "")):
        drain, latched, opposite = f"drain{own}", f"sense{own}", f"sense{other}"
        top.nmos(f"input_{side}", drain, f"bl{own}", "tail", fingers.input)
        top.nmos(f"latch_{side}", latched, opposite, drain, fingers.latch)
        top.pmos(f"load_{side}", latched, opposite, "vdd", fingers.load)
        top.pmos(f"reset_{side}", latched, "enable", "vdd", fingers.precharge)
        top.pmos(f"reset_inner_{side}", drain, "enable", "vdd", fingers.precharge)
        top.inverter(f"output_{side}", latched, f"out{own}", fingers.output, 2 * fingers.output)
        top.capacitor(drain, 1e-15)
        top.capacitor(latched, 1.5e-15)
        top.capacitor(f"out{own}", 2e-15)
    top.probe("split", "abs(v(out) - v(outb))")
    _probe_margin(top)


def _probe_margin(top: Schematic) -> None:
    """Run the regeneration backward, to the imbalance that the latch started from.

    The final difference is a step function of the mismatch, and an early one can have the wrong
    sign. An imbalance grows by e in each `tau` that the latch spends undecided, so dividing the
    final difference by that growth keeps its sign, and is close to linear through zero.
    """
    top.netlist.parameter("tau", "{4.4p*stretch}")
    # Both nodes sag together only while the latch is undecided. At balance this is about 1 A.
    undecided = "5 * (1 - v(sense)/v(vdd)) * (1 - v(senseb)/v(vdd))"
    top.netlist.B("growth", "0", "growth", i=undecided)
    top.netlist.C("growth", "growth", "0", "{tau}")
    top.netlist.R("growth", "growth", "0", "1k")
    top.probe("imbalance", "(v(sense) - v(senseb)) * exp(-v(growth))")
