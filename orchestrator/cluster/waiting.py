"""Wait for a submitted run, and say what it waits for. Waiting never cancels a job."""

import time
from pathlib import Path

from orchestrator.cluster import slurm
from orchestrator.cluster.late_files import POLL_SECONDS, arrived, wait_until
from orchestrator.cluster.slurm import SlurmError, SlurmJob
from orchestrator.cluster.status import (
    LATE,
    how_it_ended,
    live_jobs,
    progress_of,
    why_it_stopped,
    why_it_waits,
)
from orchestrator.cluster.submission import Outcome, Submission
from orchestrator.commands.run import Folder
from orchestrator.errors import InputError, SimulationError
from orchestrator.sampling.progress import Listener, Progress
from orchestrator.store import Run, open_run

LONGEST_GAP_SECONDS = 30
"""Between questions to Slurm's controller, which all of a site's users share."""
MAX_SILENCES = 10
"""From a controller that has not answered once. One that has is waited for."""


def wait(run: Folder, *, progress: Listener | None = None) -> Run:
    """Block until a submitted run has ended. Interrupting this leaves its jobs as they are.

    Args:
        run: Its directory.
        progress: True for a bar, or a `Listener`.

    Example:
        >>> sent = spiceyield.submit(study, "runs/queued", cluster={"tasks": 1})
        >>> spiceyield.wait(sent.folder).table() == run.table()
        True
    """
    submission = Submission.latest(Path(run))
    if submission is None:
        raise InputError(f"{run} was never submitted")
    outcome = _Watch(submission, progress).until_it_ends()
    if outcome.reason:
        kind = InputError if outcome.exit_status == InputError.exit_status else SimulationError
        raise kind(f"the run did not finish: {outcome.reason}")
    return open_run(run)


class _Watch:
    def __init__(self, submission: Submission, progress: Listener | None) -> None:
        self._submission, self._progress = submission, progress
        self._listener = progress or Listener()
        self._delay = submission.study.cluster.file_delay
        self._answered, self._silences = False, 0
        self._emptied: float | None = None
        self._told = ""
        self._named: set[str] = set()

    def until_it_ends(self) -> Outcome:
        submission, gap, due = self._submission, 1.0, 0.0
        while (outcome := submission.outcome()) is None:
            if time.monotonic() >= due:
                jobs, began = self._jobs(), time.monotonic()
                if jobs is not None:
                    self._look(jobs)
                gap = min(1.2 * gap, LONGEST_GAP_SECONDS) if self._emptied is None else 2.0
                due = time.monotonic() + max(gap, 30 * (time.monotonic() - began))
            time.sleep(POLL_SECONDS)
        # Files that differ from the list long after were replaced by a later run, and are not late.
        patience = self._delay if submission.seconds_since_end < 10 * self._delay else 0
        wait_until(lambda: arrived(submission.run, outcome.files), patience)
        self._name_unfit_nodes()
        return outcome

    def _jobs(self) -> list[SlurmJob] | None:
        try:
            jobs = live_jobs(self._submission)
        except SlurmError as error:
            self._silences += 1
            if not self._answered and self._silences == MAX_SILENCES:
                raise
            self._tell(f"waiting for Slurm to answer: {error}")
            return None
        self._answered = True
        return jobs

    def _look(self, jobs: list[SlurmJob]) -> None:
        if not jobs:
            self._await_outcome()
            return
        self._emptied, reason = None, why_it_waits(self._submission, jobs)
        if slurm.stuck(jobs):
            raise SlurmError(reason)
        self._tell(reason)
        self._name_unfit_nodes()
        if self._progress is not None and any(job.state == "RUNNING" for job in jobs):
            done, budget, failure = progress_of(self._submission.run, self._submission)
            running_yield = 1 - failure.estimate if failure else None
            self._progress.advance(Progress(done, budget, done, running_yield))

    def _await_outcome(self) -> None:
        self._emptied = self._emptied or time.monotonic()
        overdue = time.monotonic() - self._emptied >= self._delay
        if not overdue and how_it_ended(self._submission) != "badly":
            self._tell(LATE)
        elif self._submission.outcome() is None:
            raise SimulationError(f"the run did not finish: {why_it_stopped(self._submission)}")

    def _tell(self, text: str) -> None:
        if text and text != self._told:
            self._told = text
            self._listener.notice(text)

    def _name_unfit_nodes(self) -> None:
        for node, reason in self._submission.latest_order().unfit.items():
            if node not in self._named:
                self._named.add(node)
                self._listener.notice(f"{reason}; it is left out")
