"""What the jobs of a cluster run tell each other, in plain files that each have one writer."""

import secrets
import shutil
import time
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from orchestrator.files.atomic import write_atomic
from orchestrator.store import layout
from orchestrator.store.layout import Manifest
from orchestrator.store.run import restore_study
from orchestrator.study import Study

_LOG_TAIL_BYTES = 4096


@dataclass(frozen=True, slots=True)
class Span:
    """Samples of a fixed design at all corners or, with a `corner`, rows of its points file."""

    corner: str | None
    start: int
    stop: int


@dataclass(frozen=True, slots=True)
class Order:
    """The work of one round."""

    tasks: tuple[tuple[Span, ...], ...]
    reach: dict[str, int]
    """By corner, a sample count that a replay gets to if all of the work is done."""
    attempt: int = 0
    """How many rounds before this one were given the same work."""
    unfit: dict[str, str] = field(default_factory=dict)
    """The nodes that are left out, each with its fault."""
    rows: dict[str, int] = field(default_factory=dict)
    """The sizes of the files of rows that it was planned from."""

    @property
    def size(self) -> int:
        return sum(span.stop - span.start for spans in self.tasks for span in spans)


@dataclass(frozen=True, slots=True)
class Outcome:
    """How a submission or one of its tasks ended; `reason` is empty if it did its work."""

    reason: str = ""
    exit_status: int = 0
    files: dict[str, int] = field(default_factory=dict)
    """The sizes of the files that it left, which other machines may see only later."""
    node: str = ""
    ngspice: str = ""
    """The version that simulated there."""
    unfit: bool = False
    """Whether the node is at fault."""
    interrupted: bool = False
    """Whether it was cut short, in which case its log has the reason."""


@dataclass(frozen=True, slots=True)
class Frozen:
    """The study as it was submitted."""

    home: str
    request: str
    """A digest that tells whether a later submission asks for the same."""
    study: dict[str, Any]
    manifest: Manifest
    remarks: tuple[str, ...] = ()
    """Warnings about the study as a whole, which only compiling it brings out."""


@dataclass(frozen=True, slots=True)
class Submission:
    """One `submit`, kept in the folder `home`."""

    home: Path

    @classmethod
    def new(cls, run: Path) -> "Submission":
        earlier = cls.latest(run)
        number = int(earlier.home.name.split("-")[0]) + 1 if earlier else 1
        return cls(run.resolve() / layout.CLUSTER / f"{number:04}-{secrets.token_hex(6)}")

    @classmethod
    def latest(cls, run: Path) -> "Submission | None":
        found = sorted(run.resolve().glob(f"{layout.CLUSTER}/[0-9][0-9][0-9][0-9]-*/frozen.json"))
        return cls(found[-1].parent) if found else None

    @property
    def run(self) -> Path:
        return self.home.parent.parent

    @property
    def job_name(self) -> str:
        return f"spiceyield-{self.home.name.split('-')[1]}"

    @property
    def frozen(self) -> Frozen:
        return layout.read_json(self.home / "frozen.json", Frozen)

    @property
    def study(self) -> Study:
        frozen = self.frozen
        return restore_study(frozen.study, self.home / "frozen.json", frozen.manifest.study_folder)

    @property
    def copied(self) -> bool:
        """Whether this is a copy, whose jobs belong to a run directory that is still there."""
        original = Path(self.frozen.home)
        return original.is_dir() and not original.samefile(self.home)

    def freeze(
        self, study: Study, manifest: Manifest, request: str, remarks: tuple[str, ...] = ()
    ) -> None:
        data = study.to_json()
        if (prior := study.method.prior) is not None:
            data["method"]["prior"] = str(self._copy_prior(layout.home_of(prior)))
        frozen = Frozen(str(self.home), request, data, manifest, remarks)
        layout.write_json(self.home / "frozen.json", asdict(frozen))

    def folder(self, number: int) -> Path:
        return self.home / f"round-{number}"

    def points_file(self, number: int, corner: int) -> Path:
        return self.folder(number) / f"points-{corner}.parquet"

    @property
    def rounds(self) -> int:
        orders = self.home.glob("round-*/order.json")
        return max((int(path.parent.name.removeprefix("round-")) for path in orders), default=0)

    def order(self, number: int) -> Order:
        return layout.read_json(self.folder(number) / "order.json", Order)

    def latest_order(self) -> Order:
        return self.order(number) if (number := self.rounds) else Order((), {})

    def write_round(self, number: int, order: Order, script: str) -> Path:
        layout.write_json(self.folder(number) / "order.json", asdict(order), indent=None)
        write_atomic(path := self.folder(number) / "queue.sh", script)
        return path

    def outcome(self, task: tuple[int, int] | None = None) -> Outcome | None:
        """Of the submission or of a `task`, given as its round and index; None if it has none."""
        path = self._outcome_file(task)
        return layout.read_json(path, Outcome) if path.exists() else None

    def task_outcomes(self) -> list[Outcome]:
        """Of all rounds."""
        return [layout.read_json(path, Outcome) for path in self.home.glob("round-*/task-*.json")]

    def end(self, outcome: Outcome, task: tuple[int, int] | None = None) -> None:
        layout.write_json(self._outcome_file(task), asdict(outcome))

    def forget(self, task: tuple[int, int]) -> None:
        """A task starts again."""
        self._outcome_file(task).unlink(missing_ok=True)

    @property
    def seconds_since_end(self) -> float:
        return time.time() - self._outcome_file(None).stat().st_mtime

    def refusal(self) -> str:
        """What Slurm last said against the newest round, if that is still not queued."""
        folder = self.folder(self.rounds)
        return "" if (folder / "queued").exists() else _last_lines(folder / "refused") or ""

    def last_words(self, number: int, task: int | None) -> str | None:
        """The end of a task's log, or of the driver's after it; None if the job never started."""
        name = "driver.log" if task is None else f"task-{task}.log"
        return _last_lines(self.folder(number) / name)

    def _copy_prior(self, prior: Path) -> Path:
        """A run, less its bulk, or a table."""
        if prior.is_dir():
            bulk = shutil.ignore_patterns("part-*", layout.CLUSTER, layout.REPORT, ".*")
            return shutil.copytree(prior, self.home / "prior", ignore=bulk)
        write_atomic(copy := self.home / "prior" / prior.name, prior.read_bytes())
        return copy

    def _outcome_file(self, task: tuple[int, int] | None) -> Path:
        if task is None:
            return self.home / "outcome.json"
        return self.folder(task[0]) / f"task-{task[1]}.json"


def _last_lines(path: Path) -> str | None:
    try:
        with path.open("rb") as log:
            log.seek(max(0, path.stat().st_size - _LOG_TAIL_BYTES))
            lines = [line.strip() for line in log.read().decode(errors="replace").splitlines()]
    except OSError:
        return None
    return "; ".join(dict.fromkeys([line for line in lines if line][-2:]))
