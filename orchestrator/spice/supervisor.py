"""One ngspice in a child process: timed out, replaced when it dies, and the one sample blamed."""

import contextlib
import io
import mmap
import os
import re
import select
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import weakref
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.errors import SimulationError
from orchestrator.model import Status
from orchestrator.spice.guard import check_job, check_settings
from orchestrator.spice.leftovers import clearing
from orchestrator.spice.memory import cap_memory, memory_limit, with_memory_advice
from orchestrator.spice.protocol import LOADING, Job, Vector, receive, send

Kind = Literal["library", "batch"]

LOAD_TIMEOUT = 600.0

_TICK = 0.1
_ATTEMPTS_WHEN_KILLED, _ATTEMPTS_WHEN_CRASHED = 8, 2
_BOOT = (
    "import sys; sys.path.insert(0, sys.argv[1]); from orchestrator.spice.child import main; "
    "main(int(sys.argv[2]), *sys.argv[3:])"
)


class MissingSimulatorError(SimulationError):
    """This kind of ngspice is not installed."""


@dataclass(frozen=True, slots=True)
class Detail:
    """The plot that each stage of one row left, and all that ngspice printed."""

    plots: list[dict[str, Vector]]
    log: list[str]
    complaints: list[str] = field(default_factory=list)
    """The part of the log that went to standard error."""


@dataclass
class Answers:
    values: Floats
    failures: dict[int, tuple[Status, str]] = field(default_factory=dict)
    details: dict[int, Detail] = field(default_factory=dict)
    unsettled: list[int] = field(default_factory=list)
    """The rows whose operating point is the end of a start-up transient."""


def candidates(kind: Kind) -> list[str]:
    """Where to look for ngspice, in order."""
    if kind == "batch":
        chosen = os.environ.get("SPICEYIELD_NGSPICE", "ngspice")
        return [os.path.abspath(shutil.which(chosen) or chosen)]  # noqa: PTH100 (keeps links)
    if chosen := os.environ.get("SPICEYIELD_LIBNGSPICE", ""):
        return [str(Path(chosen).absolute()) if os.sep in chosen else chosen]
    folders = (Path(sys.prefix, "lib"), Path("/opt/homebrew/lib"), Path("/usr/local/lib"))
    names = ["libngspice.dylib"] if sys.platform == "darwin" else ["libngspice.so.0"]
    return [*names, *(str(folder / name) for folder in folders for name in names), *names]


class Supervisor:
    """Runs jobs for one thread at a time; `close` may come from any."""

    def __init__(self, kind: Kind, settings: tuple[str, ...]) -> None:
        check_settings(settings)
        self.kind, self.settings = kind, settings
        self._child: _Child | None = None
        self._closed = False
        self._lock = threading.Lock()

    @property
    def version(self) -> str:
        return self._running().version

    def run(self, job: Job, rows: Floats, timeout: float) -> Answers:
        """The job on each row, none of which may take longer than `timeout` seconds."""
        job = job._replace(clearing=clearing(job.stages, self.settings))
        check_job(job, rows.shape[1])
        reads = sum(stage.reads for stage in job.stages)
        answers = Answers(np.full((len(rows), reads), np.nan))
        waiting, deaths = list(range(len(rows))), Counter[int]()
        while waiting:
            child = self._running()
            done, ending = child.run(job, rows[waiting], waiting, answers, timeout)
            if ending is None:
                break
            culprit = waiting[max(child.progress, done)] if done < len(waiting) else -1
            waiting, status = waiting[done:], self._discard()
            if ending == "spent":
                continue
            deaths[culprit] += 1
            # A child that something else killed is no fault of its sample's.
            killed = -status in (signal.SIGKILL, signal.SIGTERM)
            if ending == "timeout":
                answers.failures[culprit] = Status.TIMEOUT, f"timed out after {timeout:g} s"
            elif deaths[culprit] >= (_ATTEMPTS_WHEN_KILLED if killed else _ATTEMPTS_WHEN_CRASHED):
                how = signal.strsignal(-status) if status < 0 else f"exit status {status}"
                answers.failures[culprit] = Status.ERROR, f"ngspice crashed ({how})"
            waiting = [row for row in waiting if row not in answers.failures]
        return answers

    def close(self) -> None:
        """End the child for good. A `run` under way raises."""
        with self._lock:
            self._closed = True
            if self._child:
                self._child.kill()

    def _running(self) -> "_Child":
        for _ in range(_ATTEMPTS_WHEN_KILLED):
            with self._lock:
                if self._closed:
                    raise SimulationError("the simulator was stopped")
                child = self._child = self._child or _Child(self.kind, self.settings)
            if child.is_ready():
                return child
            status = self._discard()
        raise SimulationError(f"ngspice ends as soon as it starts (status {status})")

    def _discard(self) -> int:
        with self._lock:
            child, self._child = self._child, None
        return child.kill() if child else 0


class _Child:
    def __init__(self, kind: Kind, settings: tuple[str, ...]) -> None:
        self.kind, self.version = kind, ""
        self._job: Job | None = None
        memory = memory_limit()
        try:
            # ngspice reads .spiceinit from its working folder, and BSIM writes logs there.
            self._folder = Path(tempfile.mkdtemp(prefix="spiceyield-"))
            (self._folder / ".spiceinit").write_text("\n".join([*settings, ""]), encoding="utf-8")
            with (self._folder / "progress").open("w+b", buffering=0) as file:
                file.write(bytes(8))
                self._progress = memoryview(mmap.mmap(file.fileno(), 8)).cast("q")
            theirs, ours = os.pipe()
            self._lifeline = os.fdopen(ours, "wb")
            boot = [sys.executable, "-I", "-S", "-c", _BOOT, str(Path(__file__).parents[2])]
            with os.fdopen(theirs, "rb"):
                self._process = subprocess.Popen(
                    [*boot, str(theirs), kind, *candidates(kind)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    bufsize=0,
                    cwd=self._folder,
                    env=os.environ | {"LC_ALL": "C", "OMP_NUM_THREADS": "1"},
                    pass_fds=[theirs],
                    start_new_session=True,
                )
            cap_memory(self._process.pid, memory)
        except OSError as error:
            raise SimulationError(f"cannot start a simulator process: {error}") from None
        assert self._process.stdin and self._process.stdout
        self._requests, self._replies = io.BufferedWriter(self._process.stdin), self._process.stdout
        # Not in `kill`, which another thread may call while this one reads.
        for pipe in (self._process.stdin, self._process.stdout):
            weakref.finalize(self, pipe.close)
        self._poll = select.poll()
        self._poll.register(self._replies)

    @property
    def progress(self) -> int:
        return self._progress[0]

    def is_ready(self) -> bool:
        if not self.version and (greeting := receive(self._replies)):
            if "error" in greeting:
                self.kill()
                what, setting = ("library", "LIB") if self.kind == "library" else ("program", "")
                raise MissingSimulatorError(
                    f"cannot run the ngspice {what} ({greeting['error']}); install it "
                    "(Debian: apt install ngspice libngspice0), or name it in "
                    f"SPICEYIELD_{setting}NGSPICE"
                )
            found = re.search(r"ngspice-([\w.+]+)", greeting["banner"])
            self.version = found[1] if found else "unknown"
        return bool(self.version)

    def run(
        self, job: Job, rows: Floats, numbers: list[int], answers: Answers, timeout: float
    ) -> tuple[int, Literal["spent", "died", "timeout"] | None]:
        """Enter each row's answer under its number. How many were done, and why not all."""
        request: dict[str, Any] = {"count": len(rows), "rows": rows.tobytes()}
        if job != self._job:
            request["job"] = (job.deck, [tuple(stage) for stage in job.stages], *job[2:])
        self._job, self._progress[0], done = job, LOADING, 0
        with contextlib.suppress(OSError):
            send(self._requests, request)
        while done < len(rows):
            if not self._replies_in_time(timeout):
                return done, "timeout"
            if (reply := receive(self._replies)) is None:
                return done, "died"
            end, data, failures, details, unsettled, spent = reply
            values = np.frombuffer(data).reshape(end - done, answers.values.shape[1])
            answers.values[numbers[done:end]], done = values, end
            answers.unsettled += [numbers[row] for row in unsettled]
            for row, cause in failures.items():
                answers.failures[numbers[row]] = Status.ERROR, with_memory_advice(cause)
            for row, (plots, *said) in details.items():
                vectors = [{name: Vector(*v) for name, v in plot.items()} for plot in plots]
                answers.details[numbers[row]] = Detail(vectors, *said)
            if spent:
                return done, "spent"
        return done, None

    def kill(self) -> int:
        """End the process and whatever it started; its exit status."""
        if self._process.returncode is None:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._lifeline.close()
        status = self._process.wait()
        shutil.rmtree(self._folder, ignore_errors=True)
        return status

    def _replies_in_time(self, timeout: float) -> bool:
        # Counting ticks, not reading the clock, so that a suspended machine times nothing out.
        sample, ticks = self.progress, 0
        while not self._poll.poll(1000 * _TICK):
            sample, ticks = self.progress, ticks + 1 if self.progress == sample else 0
            if ticks * _TICK >= (max(timeout, LOAD_TIMEOUT) if sample == LOADING else timeout):
                return False
        return True
