"""Runs of a filtered resistive divider in ngspice, for the tests of reports, replay and compare."""

from orchestrator import run

DECK = """divider
.param spread=1 supply=2
vin in 0 dc {supply} ac 1 pulse(0 {supply} 1n 0.1n 0.1n 100n)
r1 in out {1k + spread * agauss(0, 10, 1)}
r2 out 0 {1k + spread * agauss(0, 10, 1)}
c1 out 0 {agauss(1p, 0.05p, 1)}
.op
.end
"""
SIGMA = 0.005 * 2**0.5
"""Of `out`, to first order."""

SPECS = {"out": {"min": 1 - 2 * SIGMA, "max": 1 + 2 * SIGMA}}
HOSTILE = "<script>alert(1)</script> [red]$x$ | *b* @all \x1b[2J&"


def study(**changes):
    return {
        "name": "divider",
        "circuit": {"text": DECK},
        "metrics": {"out": "v(out)", "current": "-i(vin)"},
        "specs": SPECS,
        "method": {"samples": 200},
    } | changes


def divider(folder, **changes):
    return run(study(**changes), folder, jobs=1)
