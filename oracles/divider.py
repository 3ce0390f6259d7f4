"""The smallest real study: a resistive divider, whose output has a closed form."""

from pathlib import Path

DECK = """\
divider
.param vdd=2
v1 in 0 dc {vdd}
r1 in out {agauss(1k, 30, 3)}
r2 out 0 {agauss(1k, 30, 3)}
.op
.end
"""
STUDY = """\
circuit: divider.cir
metrics:
  vout: v(out)
specs:
  VOUT: {max: 1.01}
"""
SIGMA = 0.005 * 2**0.5
"""Of `vout`, to first order."""


def write_divider(folder: Path, more: str = "") -> Path:
    """The path of the study, with the lines `more` added."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "divider.cir").write_text(DECK)
    (folder / "divider.yaml").write_text(STUDY + more)
    return folder / "divider.yaml"
