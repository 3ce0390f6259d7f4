"""ngspice's own reading of the user's deck, which has had only its text repaired."""

import re

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.netlist.calls import with_draws_fixed
from orchestrator.netlist.control import is_testbench
from orchestrator.netlist.reader import Deck
from orchestrator.spice.nominal import nominal_error, run_once
from orchestrator.spice.protocol import Job, Stage
from orchestrator.spice.supervisor import Answers, Kind, Supervisor
from orchestrator.spice.template import deck_text

SET_UP = "dc sy_none 0 0 1"
"""Sets the devices up and puts the time back to zero, then fails for want of such a source."""


class Reference:
    """The deck with every random call at one variate, in a simulator of its own."""

    def __init__(
        self, deck: Deck, kind: Kind, timeout: float, variates: tuple[float, ...] = ()
    ) -> None:
        cards = [card for card in deck.cards if card.head == ".meas" or not is_testbench(card)]
        self.lines = [(with_draws_fixed(card.text, *variates), card.place) for card in cards]
        self._text, self._place, self.timeout = deck_text(self.lines), deck.place, timeout
        self._simulator = Supervisor(kind, deck.settings)
        self._is_set_up = False

    @property
    def version(self) -> str:
        return self._simulator.version

    def run(self, stages: tuple[Stage, ...], row: Floats) -> Answers:
        job = Job(self._text, stages, resident=True)
        answers = run_once(self._simulator, job, row, self.timeout)
        self._is_set_up = self._simulator.kind == "library" and not answers.failures
        return answers

    def instance_value(self, device: str, parameter: str) -> float | None:
        return self._printed(f"show {device} : {parameter}", parameter)

    def model_value(self, device: str, parameter: str) -> float | None:
        return self._printed(f"showmod {device} : {parameter}", parameter)

    def close(self) -> None:
        self._simulator.close()

    def _printed(self, command: str, parameter: str) -> float | None:
        if not re.fullmatch(r"\w+ [^\s<>;&`$]+ : \w+", command):
            return None
        commands = [command] if self._is_set_up else [SET_UP, command]
        answers = self.run((Stage("\n".join(commands)),), np.empty(0))
        if answers.failures:
            raise nominal_error(answers, self.lines, self._place)
        row = re.compile(rf"\s*{re.escape(parameter[:11])}\w*\s+([-+.\deE]+)\s*")
        found = next(filter(None, map(row.fullmatch, answers.details[0].log)), None)
        return float(found[1]) if found else None
