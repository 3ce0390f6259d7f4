"""What ngspice says as it loads and simulates the user's deck, passed on at the user's lines.

Left out are its notes, its progress towards an operating point, BSIM's advice on a card's values,
and remarks on models and subcircuits that the circuit does not use.
"""

import math
import re
from collections.abc import Iterator
from functools import cached_property
from itertools import filterfalse, pairwise, takewhile

from orchestrator.errors import InputError, Place
from orchestrator.spice.assemble import Assembly
from orchestrator.spice.comparison import Observed, Reading
from orchestrator.spice.reference import Reference
from orchestrator.spice.supervisor import Detail
from orchestrator.spice.template import Lines

MOST_REMARKS = 12

_OPENS = re.compile(r"(warning|error|fatal|note|instance|netlist line)\b|\S+: ", re.IGNORECASE)
_REMARKABLE = re.compile(r"warning|error|fatal|message:|cannot|can't|ignored|unknown", re.I)
_VALUE = re.compile(r"\S+\s*=\s*[-+]?\d.*")
_HARMLESS = re.compile(
    r"^note\b|^reference value|^warning -- version not specified|no dc value|has no value"
    r"|gmin|source step|supplies reduced|transient op|bsim\S* .*parameter check"
    r"|checking parameters for bsim|will override multiplier m hierarchy"
    r"|^warning: \w+ = \S+ (is|may be|should)",  # BSIM's advice to the author of a model card
    re.IGNORECASE,
)
# Our own warnings name these: a matrix that stays singular, and a vector that cannot be computed.
_TOLD_ELSEWHERE = re.compile(
    r"singular matrix|\bsy_|checkvalid|rhs .* invalid|no such (vector|function)|not available"
    r"|undefined parameter|expression err|cannot compute substitute|can't parse '",
    re.IGNORECASE,
)
_OF_A_MEASURE = re.compile(r"^\.?meas|^error: measure|out of interval|^bad syntax", re.IGNORECASE)
_FAILED_MEASURE = re.compile(r"\.?meas\w* \w+ (\S+?)(?:_raw)? .*failed!")
_MEASURE_AND_REASON = re.compile(r"Error: measure (\S+?)(?:_raw)? .*?: (.+)")
_UNREADABLE_FILE = re.compile(r"(cannot|can't|could not|unable to) open (the )?file", re.I)
_LINE_NUMBER = re.compile(r" (on|in) line( no\.)? \d+( or its substitute)? ?", re.IGNORECASE)
_WORD = re.compile(r"[\w.:#<>\[\]+-]*[\w\]>]")


def remarks_on(reference: Reference, run: Detail, assembly: Assembly, ours: Observed) -> list[str]:
    """Each thing once. `run` is the reference's nominal run, and `ours` our own result of it."""
    finder, remarks = _Finder(reference.lines), dict[tuple[Place, str], str]()
    used = {place for _, place in assembly.lines}
    for message in (m for detail in (reference.loading, run) if detail for m in _messages(detail)):
        text = _LINE_NUMBER.sub("", "; ".join(message))[:400]
        if _HARMLESS.search(message[0]) or _TOLD_ELSEWHERE.search(text):
            continue
        at = finder.line_of(message)
        place = reference.deck.place if at is None else reference.lines[at][1]
        if _UNREADABLE_FILE.search(text):
            raise InputError(f"ngspice says: {text}", place)
        if at is None or finder.matters(at, used):
            # Each instance of a subcircuit repeats what is said of its cards.
            gist = text if at is None else re.sub(r"\S*[.:\d]\S*", "", text)
            remarks.setdefault((place, gist), f"{place}: ngspice says: {text}")
    reasons = dict(_reasons_for_measures(run))
    told = [*remarks.values()] + [
        f"{result.place}: ngspice says of {name}: {reason}"
        for name, result in assembly.metrics.items()
        if math.isnan(ours.get(Reading(name), 0.0))
        and (reason := reasons.get(result.vector) or reasons.get(result.name.lower()))
    ]
    if (more := len(told) - MOST_REMARKS) > 0:
        told[MOST_REMARKS:] = [f"ngspice says {more} more things, which `ngspice -b` shows"]
    return told


def _tidy(lines: list[str]) -> list[str]:
    return [tidy for line in lines if (tidy := " ".join(line.split()))]


def _reasons_for_measures(detail: Detail) -> Iterator[tuple[str, str]]:
    """The library loses the start of such a line, and leaves the reason before the echo."""
    reasons = {line for line in _tidy(detail.complaints) if not re.search(r"\bmeas", line)}
    for before, line in pairwise(["", *_tidy(detail.log)]):
        if whole := _MEASURE_AND_REASON.fullmatch(line):
            yield whole[1], whole[2]
        elif (failed := _FAILED_MEASURE.fullmatch(line)) and before in reasons:
            yield failed[1], before.removeprefix("Error: ")


def _messages(detail: Detail) -> Iterator[list[str]]:
    """All of standard error, and what is no result in the rest, each with the lines that go on."""
    message: list[str] = []
    complaints = _tidy(detail.complaints)
    for line in filterfalse(_OF_A_MEASURE.search, complaints):
        if message and message[-1][-1] != ":" and (_OPENS.match(line) or _HARMLESS.search(line)):
            yield message
            message = []
        message.append(line)
    if message:
        yield message
    for line in filterfalse(set(complaints).__contains__, _tidy(detail.log)):
        if (
            _REMARKABLE.search(line)
            and not _VALUE.fullmatch(line)
            and not _OF_A_MEASURE.search(line)
        ):
            yield [line]


class _Finder:
    """ngspice's line numbers count cards of its own, so a message is placed by what it names."""

    def __init__(self, lines: Lines) -> None:
        self.texts = [text for text, _ in lines]
        self.places = [place for _, place in lines]

    def line_of(self, message: list[str]) -> int | None:
        text = " ".join(message).lower()
        if echoed := re.search(r"(?:^| )(\.(?:ic|nodeset|option) .*)", text):
            return self._sharing_most(echoed[1].split()[0], echoed[1])
        if "temperature to" in text:
            return self._sharing_most(".temp", text)
        if " option" in text:
            return self._sharing_most(".option", text)
        for word in _WORD.findall(text):
            local = word.rpartition(":")[2]
            names = (local, local.rpartition(".")[2]) if "." in local[1:] else (local,)
            for found in filter(None, map(self._named.get, names)):
                return found[-1 if "redefinition" in text else 0]
        return None

    def matters(self, at: int, used: set[Place]) -> bool:
        """Whether the circuit uses this card; for a second `.subckt`, one that differs from it."""
        if not self.texts[at].startswith(".subckt "):
            return self.places[at] in used
        first = self._named[self.texts[at].split()[1].partition("(")[0]][0]
        return self.places[first] in used and (first == at or self._body(first) != self._body(at))

    @cached_property
    def _named(self) -> dict[str, list[int]]:
        named: dict[str, list[int]] = {}
        for at, text in enumerate(self.texts):
            head, second, *_ = (*text.split(" ", 2), "")
            name = second.partition("(")[0] if head in (".model", ".subckt") else head
            if name[:1] not in ".":
                named.setdefault(name, []).append(at)
        return named

    def _body(self, at: int) -> list[str]:
        return list(takewhile(lambda text: not text.startswith(".ends"), self.texts[at:]))

    def _sharing_most(self, head: str, message: str) -> int | None:
        words = set(_WORD.findall(message))
        cards = (at for at, text in enumerate(self.texts) if text.startswith(f"{head} "))
        return max(
            cards, key=lambda at: len(words & {*_WORD.findall(self.texts[at])}), default=None
        )
