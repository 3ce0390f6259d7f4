"""Single simulations made while compiling, and what to tell the user when one fails."""

import re
from itertools import takewhile

from orchestrator.arrays import Floats
from orchestrator.errors import InputError, Place, SimulationError, SpiceYieldError
from orchestrator.model import Status
from orchestrator.netlist.cards import NAME
from orchestrator.spice.protocol import Job, cause_in, started_up
from orchestrator.spice.supervisor import Answers, Detail, Supervisor
from orchestrator.spice.template import Lines

NO_KLU = "this ngspice has no KLU, so `klu` does nothing"

_LINE = re.compile(r"(?:on line|line no\.|in line|line) (\d+)", re.IGNORECASE)
_COMPLAINT = re.compile(r"error|fatal|netlist line", re.IGNORECASE)
_NOISE = re.compile(
    r"^(circuit:|note:|doing analysis|using |no\. of|simulation interrupted|.*\.dll)", re.I
)
_UNSOLVED = re.compile(
    r"singular|too small|iteration limit|convergence|stepping failed|allocate|memory", re.IGNORECASE
)
_OF_OTHER_TOOLS = ("stp", "uplim", "dnlim", "uplim_tanh", "dnlim_tanh")
_DIALECT = "; ngspice has this function with `set ngbehavior=ltpsa` in a .spiceinit beside the deck"


def run_once(simulator: Supervisor, job: Job, row: Floats, timeout: float) -> Answers:
    """The job on one row, with the ends of every vector and all that ngspice printed."""
    answers = simulator.run(job._replace(detail="ends"), row.reshape(1, -1), timeout)
    answers.details.setdefault(0, Detail([], []))
    return answers


def is_rejected(answers: Answers) -> bool:
    """Whether ngspice refused the deck or a command, as opposed to finding no solution."""
    status, said = answers.failures.get(0, (Status.OK, ""))[0], answers.details[0].complaints
    return status == Status.ERROR and bool(said) and not _UNSOLVED.search(cause_in(said))


def nominal_error(answers: Answers, lines: Lines, otherwise: Place) -> SpiceYieldError:
    """Why the nominal circuit failed. `lines` are those of its deck, after the title."""
    status, cause = answers.failures[0]
    if not is_rejected(answers):
        advice = "; if it needs longer, set `timeout` in the study" * (status == Status.TIMEOUT)
        return SimulationError(
            f"the nominal circuit cannot be simulated: {cause}{advice}", otherwise
        )
    log = [" ".join(line.split()) for line in answers.details[0].log]
    log = [line for line in log if line and not _NOISE.match(line)]
    for start, line in enumerate(log):
        numbered = _LINE.search(line) if _COMPLAINT.search(line) else None
        if numbered is None:
            continue
        rest = takewhile(lambda text: not _LINE.search(text), log[start + 1 : start + 4])
        said, index = "; ".join(text[:160] for text in rest) or line, int(numbered[1]) - 2
        # Newer versions miscount the lines of such a complaint, but say which name it is about.
        named = re.search(r"parameter \[([\w.]+)\]", said)
        users = [n for n, (text, _) in enumerate(lines) if named and named[1] in NAME.findall(text)]
        if users:
            index = min(users, key=lambda n: abs(n - index))
        if users or (0 <= index < len(lines) and "new internal line" not in line):
            advice = _DIALECT if named and named[1] in _OF_OTHER_TOOLS else ""
            return InputError(f"ngspice rejects this line: {said}{advice}", lines[index][1])
    return InputError(f"ngspice rejects the deck: {cause}", otherwise)


def solver_warnings(detail: Detail, *, wants_klu: bool = False) -> list[str]:
    """What ngspice got past at the nominal point, but should not be trusted."""
    text = "\n".join(detail.log)
    nodes = dict.fromkeys(re.findall(r"singular matrix: +check nodes? (\S+)", text))
    warnings = [NO_KLU] * (wants_klu and "Using KLU" not in text)
    if started_up(detail.log) and nodes:
        warnings.append(
            f"the operating point is not defined at {', '.join(list(nodes)[:4])} "
            "(singular matrix): a floating node has no DC path, so its voltage comes from a "
            "start-up transient"
        )
    elif started_up(detail.log):
        warnings.append(
            "ngspice found no DC solution, and took the operating point from a start-up transient"
        )
    return warnings
