"""ngspice's own reading of the user's deck, which has had only its text repaired."""

import re
import threading
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from itertools import takewhile

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.errors import Place, placed_at
from orchestrator.netlist.calls import with_draws_fixed
from orchestrator.netlist.cards import Card
from orchestrator.netlist.control import is_testbench
from orchestrator.netlist.dialect import Quirks
from orchestrator.netlist.macros import cards_with_powers
from orchestrator.netlist.reader import Deck
from orchestrator.spice.nominal import nominal_error, run_once
from orchestrator.spice.protocol import Job, Stage
from orchestrator.spice.supervisor import Answers, Detail, Kind, Supervisor
from orchestrator.spice.template import Lines, deck_text
from orchestrator.variation.elaborate import is_number
from orchestrator.variation.loaded import Question

SET_UP = "dc sy_none 0 0 1"
"""Sets the devices up and puts the time back to zero, then fails for want of such a source."""

_QUESTIONS_AT_ONCE = 2000  # the log of one job is cut at 20,000 lines
_MARK = "sy_question"
_NOISY_SOURCE = re.compile(r"^[vi].*\btr(noise|random)\b.*", re.MULTILINE)
_AMPLITUDES = {"trnoise": (0, 3, 4), "trrandom": (3,)}
_QUIRKS = """* quirks
v1 atto 0 1a
v2 drawn 0 {agauss(0,-1,1)}
.subckt load gnd
r1 gnd 0 1
.ends
i1 0 port 1
r2 port 0 1
x1 port load
.end"""


class Reference:
    """The deck with its random calls at given variates, in a simulator of its own."""

    def __init__(
        self,
        deck: Deck,
        kind: Kind,
        timeout: float,
        variates: Callable[[Place], tuple[float, ...]] = lambda _: (),
    ) -> None:
        self.deck, self.timeout, self._variates = deck, timeout, variates
        self._simulator = Supervisor(kind, deck.settings)
        self._is_set_up = False
        self._lock = threading.Lock()
        self._refusal: Answers | None = None
        self.loading: Detail | None = None
        """What the library said as it loaded the deck. The program says it again at each run."""

    @property
    def version(self) -> str:
        return self._simulator.version

    @cached_property
    def lines(self) -> Lines:
        cards = [c for c in self.deck.cards if c.head == ".meas" or not is_testbench(c)]
        pasted = cards_with_powers(cards)

        def fixed(card: Card) -> str:
            with placed_at(card.place):
                variates = self._variates(card.place)
                return with_draws_fixed(card.text, *variates, pasted=card in pasted)

        return [(fixed(card) if "(" in card.text else card.text, card.place) for card in cards]

    def load(self) -> Answers | None:
        """Have the library read the deck, from any thread. Its answer, if that fails."""
        with self._lock:
            if self.loading is None and self._simulator.kind == "library":
                job = Job(self._text, (), resident=True)
                loaded = run_once(self._simulator, job, np.empty(0), self.timeout)
                self.loading, self._refusal = loaded.details[0], loaded if loaded.failures else None
        return self._refusal

    def run(self, stages: tuple[Stage, ...], row: Floats) -> Answers:
        if refusal := self.load():
            return refusal
        job = Job(self._text, stages, resident=True)
        answers = run_once(self._simulator, job, row, self.timeout)
        if answers.failures and self.loading:
            answers.details[0].log[:0] = self.loading.log
            answers.details[0].complaints[:0] = self.loading.complaints
        self._is_set_up = self._simulator.kind == "library" and not answers.failures
        return answers

    def instance_value(self, device: str, parameter: str) -> float | None:
        return _answer(self._printed(_show(Question(device, parameter))), parameter)

    def model_value(self, device: str, parameter: str) -> float | None:
        return _answer(self._printed(_show(Question(device, parameter, True))), parameter)

    def values(self, questions: Sequence[Question]) -> list[float | None]:
        return answers_to(questions, self._printed)

    def scale(self) -> float:
        return _answer(self._printed("echo scale $scale"), "scale") or 1.0

    def temperature(self) -> float:
        said = (line.removeprefix("Operating ") for line in self._printed("rusage temp"))
        found = _answer(list(said), "temperature")
        return 27.0 if found is None else found

    def close(self) -> None:
        self._simulator.close()

    @cached_property
    def _text(self) -> str:
        return without_noise(deck_text(self.lines))

    def _printed(self, commands: str) -> list[str]:
        stage = Stage(commands if self._is_set_up else f"{SET_UP}\n{commands}")
        answers = self.run((stage,), np.empty(0))
        if answers.failures:
            raise nominal_error(answers, self.lines, self.deck.place)
        return answers.details[0].log


def answers_to(
    questions: Sequence[Question], printed: Callable[[str], list[str]]
) -> list[float | None]:
    """Ask many things in few jobs. `printed` runs some commands, and gives their output."""
    found: list[float | None] = []
    for start in range(0, len(questions), _QUESTIONS_AT_ONCE):
        some = questions[start : start + _QUESTIONS_AT_ONCE]
        log = "\n".join(printed("\n".join(f"echo {_MARK}\n{_ask(each)}" for each in some)))
        replies = log.split(_MARK)[1:] + [""] * len(some)
        found += [_answer(r.split("\n"), q.parameter) for q, r in zip(some, replies, strict=False)]
    return found


def _ask(question: Question) -> str:
    """`show` searches the whole circuit, so it is kept for what `print` cannot name."""
    device, parameter, on_model = question
    is_plain = not on_model and re.fullmatch(r"[\w.]+ \w+", f"{device} {parameter}")
    return f"print @{device}[{parameter}]" if is_plain else _show(question)


def _show(question: Question) -> str:
    command = f"show{'mod' * question.on_model} {question.device} : {question.parameter}"
    return command if re.fullmatch(r"\w+ [^\s<>;&`${}\"']+ : \w+", command) else "echo"


def _answer(log: list[str], parameter: str) -> float | None:
    name = rf"(?:@\S+|{re.escape(parameter[:11])}\w*)"
    row = re.compile(rf"\s*{name}[\s=]+([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*")
    found = next(filter(None, map(row.fullmatch, log)), None)
    return float(found[1]) if found else None


@lru_cache(maxsize=4)
def without_noise(deck: str) -> str:
    """The deck with `trnoise` and `trrandom` at zero amplitude, so that two runs can agree."""

    def silenced(source: re.Match[str]) -> str:
        text, kind = source[0], f"tr{source[1]}"
        words = Card(text, Place("")).words
        start = max((at for at, word in enumerate(words) if word.text == kind), default=len(words))
        values = list(takewhile(is_number, words[start + 1 :]))
        if not values:
            return text
        given = [word.text for word in values] + ["0"] * (4 - len(values))
        quiet = ("0" if at in _AMPLITUDES[kind] else value for at, value in enumerate(given))
        return text[: values[0].start] + " ".join(quiet) + text[values[-1].end :]

    return _NOISY_SOURCE.sub(silenced, deck) if "trnoise" in deck or "trrandom" in deck else deck


def quirks_of(simulator: Supervisor, timeout: float) -> Quirks:
    """How this ngspice, with its settings, reads what others read differently."""
    stage = Stage("op", "analysis", first_values=("atto", "drawn", "port"))
    job = Job(_QUIRKS, (stage,), resident=True)
    atto, drawn, port = simulator.run(job, np.empty((1, 0)), timeout).values[0].tolist()
    return Quirks(atto < 0.5, drawn != 0, not port < 0.75)
