"""Plain ngspice as the oracle of the example circuits."""

import re
import subprocess

import numpy as np

from orchestrator.circuits.generators import generate
from orchestrator.study import Study


def generated(generator, **options):
    return generate(Study(circuit={"generator": generator, **options}))


def edited(deck, old, new):
    assert old in deck
    return deck.replace(old, new)


def shifted(deck, **volts):
    """The deck with the thresholds of some transistors moved."""
    for name, shift in volts.items():
        deck, count = re.subn(rf"(?mi)^{name} .*", rf"\g<0> delvto={shift}", deck)
        assert count == 1
    return deck


def run_ngspice(folder, deck):
    (folder / "deck.cir").write_text(deck)
    (folder / ".spiceinit").write_text("set num_threads=1\n")
    done = subprocess.run(
        ["ngspice", "-b", "deck.cir"], cwd=folder, capture_output=True, text=True, timeout=120
    )
    return done.stdout + done.stderr


def measured(folder, deck):
    """The deck's `.meas` results by name."""
    found = re.findall(r"(?m)^(\w+)\s+=\s+([-+.\de]+)\s", run_ngspice(folder, deck))
    return {name: float(value) for name, value in found}


def swept(folder, circuit, analysis, vectors):
    """The scale of an analysis, then each of `vectors`."""
    control = f".control\nset wr_singlescale\n{analysis}\nwrdata out.txt {vectors}\n.endc\n.end\n"
    (folder / "out.txt").unlink(missing_ok=True)
    log = run_ngspice(folder, f"{circuit}\n{control}")
    assert not re.search("error|warning", log, re.IGNORECASE), log
    return np.loadtxt(folder / "out.txt", ndmin=2).T
