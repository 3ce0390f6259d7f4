"""The process that holds ngspice, which can hang, leak, exit and crash. It imports little."""

import math
import mmap
import os
import shutil
import signal
import threading
import time
from array import array
from typing import IO, Any

from orchestrator.spice.batch import Batch
from orchestrator.spice.library import Library
from orchestrator.spice.protocol import Job, SampleError, SpentError, Stage, receive, send

_REPORT_EVERY = 0.2  # seconds; a crash repeats at most this much work


def main(lifeline: int, kind: str, *candidates: str) -> None:
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    for standard in range(3):
        os.dup2(nowhere, standard)
    threading.Thread(target=_end_with_parent, args=(lifeline,), daemon=True).start()
    try:
        simulator = Library(candidates) if kind == "library" else Batch(candidates)
    except (OSError, AttributeError) as error:
        send(replies, {"error": str(error)})
        return
    send(replies, {"banner": simulator.banner})
    with open("progress", "r+b") as file:  # noqa: PTH123
        progress = memoryview(mmap.mmap(file.fileno(), 8)).cast("q")
    job = Job("", ())
    while request := receive(requests):
        if "job" in request:
            deck, stages, *rest = request["job"]
            job = Job(deck, tuple(Stage(*stage) for stage in stages), *rest)
        if not _serve(simulator, job, request, progress, replies):
            return


def _serve(
    simulator: Library | Batch,
    job: Job,
    request: dict[str, Any],
    progress: "memoryview[int]",
    replies: IO[bytes],
) -> bool:
    """Run the job on each row, reporting as it goes. False if ngspice is spent."""
    count, numbers = request["count"], array("d", request["rows"])
    width = len(numbers) // count
    reads = sum(stage.reads for stage in job.stages)
    values: list[float] = []
    failures: dict[int, str] = {}
    details: dict[int, Any] = {}
    unsettled: list[int] = []
    reported, due = 0, time.monotonic() + _REPORT_EVERY
    for index in range(count):
        spent = False
        try:
            if index == 0:
                simulator.prepare(job)
            progress[0] = index
            simulator.run(job, numbers[index * width : (index + 1) * width].tolist(), values)
            if simulator.unsettled:
                unsettled.append(index)
        except SampleError as error:
            failures[index], spent = str(error), isinstance(error, SpentError)
            values[(index - reported) * reads :] = [math.nan] * reads
        if job.detail != "none":
            plots = [{name: tuple(v) for name, v in plot.items()} for plot in simulator.plots]
            details[index] = plots, simulator.log(), simulator.complaints()
        if spent or index == count - 1 or time.monotonic() > due:
            data = array("d", values).tobytes()
            send(replies, (index + 1, data, failures, details, unsettled, spent))
            if spent:
                return False
            values, failures, details, unsettled = [], {}, {}, []
            reported, due = index + 1, time.monotonic() + _REPORT_EVERY
    return True


def _end_with_parent(lifeline: int) -> None:
    """The pipe closes however the parent dies; ngspice heeds no signal that Python could catch."""
    os.read(lifeline, 1)
    shutil.rmtree(os.getcwd(), ignore_errors=True)  # noqa: PTH109
    os.killpg(0, signal.SIGKILL)
