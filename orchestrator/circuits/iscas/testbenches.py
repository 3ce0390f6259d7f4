"""The decks that measure one cell: its leakage in every state, and its response at every pin."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.circuits.iscas.cell_model import Units
from orchestrator.circuits.iscas.cells import StandardCell
from orchestrator.circuits.iscas.deck import SMALL_CURRENTS, STEP_CONTROL, meter_leakage, with_cells
from orchestrator.circuits.technology import Technology

Bench = tuple[str, dict[str, str]]
"""A deck, and the expression of each of its metrics."""

SWEPT = {"load": (2.3, 0.7), "slew": (1.9, 0.6)}
"""Each is exp(a·u + b·u²) of its unit, for a `.param` u within ±1: from about 1/4 to 12 or 20."""

_THRESHOLDS = {"low": 0.2, "half": 0.5, "high": 0.8}
# In units of time: the middles of the input's two edges, and how long before that one can begin.
_EDGES = {"fall": 10, "rise": 210}
_LEAD = 7
_END = 410
_INTEGRATOR = 500  # in units of capacitance; a resistor gives it an operating point


def leakage_bench(cells: Sequence[StandardCell], technology: Technology, vdd: float) -> Bench:
    """A copy of each cell for each state of its pins. Metrics: total and gate current of each."""
    top = with_cells("Leakage of cells in every state", technology, vdd, cells, {})
    metrics = {}
    for cell in cells:
        for number, state in enumerate(product((False, True), repeat=cell.pins)):
            copy = f"{cell.name}_{number}"
            meters = f"{copy}_total", f"{copy}_gate"
            pins = [f"{copy}_a{pin}" for pin in range(cell.pins)]
            for pin, high in zip(pins, state, strict=True):
                top.netlist.V(pin, pin, "vdd" if high else "0", 0)
                meter_leakage(top, pin, meters, high, fed=False)
            top.netlist.V(copy, f"{copy}_vdd", "vdd", 0)
            top.netlist.CCCS(copy, "0", meters[0], f"v{copy}", -1)
            top.netlist.X(copy, cell.name, *pins, f"{copy}_y", f"{copy}_vdd")
            for meter in meters:
                top.netlist.R(meter, meter, "0", 1)
                metrics[meter] = f"v({meter})"
    return top.deck([SMALL_CURRENTS, ".op"]), metrics


def timing_bench(cell: StandardCell, technology: Technology, vdd: float, units: Units) -> Bench:
    """A copy of the cell for each pin, driven by a ramp into a capacitor."""
    parameters = {}
    for (name, (a, b)), unit in zip(SWEPT.items(), (units.capacitance, units.time), strict=True):
        parameters[f"u_{name}"] = "0"
        parameters[name] = f"{{{unit:.12g}*exp({a}*u_{name}+{b}*u_{name}*u_{name})}}"
    top = with_cells(f"Timing of {cell.name}", technology, vdd, [cell], parameters)
    up, down = (f"{middle * units.time:.12g}" for middle in _EDGES.values())
    ramps = (
        f"{{{up}-slew/2}} 0 {{{up}+slew/2}} {{vdd}} {{{down}-slew/2}} {{vdd}} {{{down}+slew/2}} 0"
    )
    top.netlist.V("ramp", "ramp", "0", f"pwl(0 0 {ramps})")
    for name, share in _THRESHOLDS.items():
        top.netlist.VCVS(name, name, "0", "vdd", "0", share)
    cards = [
        STEP_CONTROL,
        f".tran {units.time:.12g} {_END * units.time:.12g} 0 {100 * units.time:.12g}",
    ]
    for pin in range(cell.pins):
        idle = "vdd" if cell.idle else "0"
        pins = [f"a{pin}" if other == pin else idle for other in range(cell.pins)]
        top.instance(f"pin{pin}", cell.name, *pins, f"y{pin}")
        top.netlist.C(f"y{pin}", f"y{pin}", "0", "{load}")
        # The charge into the pin is integrated in the circuit: `.meas integ` was seen
        # to be wrong tenfold when its window starts within a long time step.
        top.netlist.V(f"a{pin}", "ramp", f"a{pin}", 0)
        top.netlist.CCCS(f"q{pin}", "0", f"q{pin}", f"va{pin}", 1)
        top.netlist.C(f"q{pin}", f"q{pin}", "0", f"{_INTEGRATOR * units.capacitance:.12g}")
        top.netlist.R(f"q{pin}", f"q{pin}", "0", f"{66 * units.time / units.capacitance:.12g}")
        for edge, middle in _EDGES.items():
            stem, before = f".meas tran {edge}{pin}", f"{(middle - _LEAD) * units.time:.12g}"
            cards += [
                f"{stem}_{level} when v(y{pin})=v({level}) td={before} {edge}=1"
                for level in _THRESHOLDS
            ]
            cards.append(f"{stem}_before find v(q{pin}) at={before}")
            cards.append(f"{stem}_after find v(q{pin}) at={middle * units.time:.12g}")
    cards += [f".meas tran used_{name} param='{name}'" for name in ("vdd", *SWEPT)]
    return top.deck(cards), {}


def read_timing(
    measured: dict[str, Floats], cell: StandardCell, units: Units
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """In `Units`: the load and input slew; and by arc the delay, output slew and capacitance."""

    def rows(what: str) -> Floats:
        return np.array(
            [[measured[f"{e}{pin}_{what}"] for pin in range(cell.pins)] for e in _EDGES]
        )

    delays = rows("half") / units.time - np.array(list(_EDGES.values()))[:, None, None]
    slews = np.abs(rows("high") - rows("low")) / (_THRESHOLDS["high"] - _THRESHOLDS["low"])
    # What a driver must supply before the pin is half way, which is when its delay ends.
    charges = np.abs(rows("after") - rows("before"))[::-1] * _INTEGRATOR
    arcs = (2 * cell.pins, -1)
    return (
        measured["used_load"] / units.capacitance,
        measured["used_slew"] / units.time,
        delays.reshape(arcs),
        (slews / units.time).reshape(arcs),
        (charges / (measured["used_vdd"] / 2)).reshape(arcs),
    )
