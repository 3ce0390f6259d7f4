"""Chunks as the futures of a Dask cluster: the way to PBS, SGE and LSF."""

import contextlib
import itertools
import secrets
import socket
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any

import numpy as np

from orchestrator.errors import InputError, SimulationError
from orchestrator.execution.fitness import UnfitError, require_fit
from orchestrator.execution.workers import AnyFloats, Chunk, Workers, simulate_chunk
from orchestrator.model import Model

try:
    import distributed
except ImportError:
    raise InputError("--scheduler needs Dask: pip install 'spiceyield[dask]'") from None

CONNECT_SECONDS = 10
LEAST_QUEUED = 64
"""Chunks that wait at the scheduler, for workers that are yet to join."""


@dataclass(frozen=True, slots=True)
class _Declined:
    """The answer of an unfit worker."""

    address: str
    reason: str


class _Models(distributed.WorkerPlugin):  # type: ignore[misc]
    """Carries the models to each worker once, also to one that the queue starts hours later."""

    def __init__(self, models: Iterable[Model]) -> None:
        self.name = f"spiceyield-{secrets.token_hex(8)}"
        self.models = {model.about.identity: model for model in models}
        self.checked: set[str] = set()

    def turn_to(self, identity: str, machine: str) -> Model:
        """Corners take turns, and the simulators of the others would only fill the memory."""
        for other, model in self.models.items():
            if other != identity:
                model.close()
        if identity not in self.checked:
            require_fit(self.models[identity], machine)
            self.checked.add(identity)
        return self.models[identity]

    def teardown(self, worker: object) -> None:
        for model in self.models.values():
            model.close()


def _simulate(plugin: str, identity: str, start: int, points: AnyFloats) -> Chunk | _Declined:
    worker = distributed.get_worker()
    machine = f"the Dask worker {worker.name} on {socket.gethostname()}"
    if plugin not in worker.plugins:
        return _Declined(worker.address, f"{machine} could not load the circuit")
    try:
        model = worker.plugins[plugin].turn_to(identity, machine)
    except UnfitError as error:
        return _Declined(worker.address, str(error))
    return simulate_chunk(model, start, points.astype(np.float64))


class _Cluster(Workers):
    chunk_seconds = 2.0  # a scheduler handles some hundreds of tasks a second

    def __init__(self, client: Any, plugin: str, notice: Callable[[str], None]) -> None:
        super().__init__()
        self._client, self._plugin, self._notice = client, plugin, notice
        self._unfit: dict[str, str] = {}

    @property
    def count(self) -> int:
        return max(2, sum(self._client.nthreads().values()))

    def simulate(self, model: Model, points: AnyFloats, deliver: Callable[[Chunk], None]) -> None:
        try:
            super().simulate(model, points, deliver)
        except Exception as error:  # a client that has lost its scheduler raises many kinds
            given_up = isinstance(error, CancelledError | distributed.KilledWorker)
            if not given_up and self._client.status == "running":
                raise
            cause = f"Dask gave up, and the same command continues from here: {error}"
            raise SimulationError(cause) from None

    def _chunks(
        self, model: Model, points: AnyFloats, spans: Iterator[slice]
    ) -> Generator[Chunk, None, None]:
        finished = distributed.as_completed(loop=self._client.loop)
        sent: dict[Any, slice] = {}

        def send(more: Iterable[slice]) -> None:
            for span in more:
                task = self._plugin, model.about.identity, span.start, points[span]
                future = self._client.submit(_simulate, *task, pure=False, **self._placement())
                sent[future] = span
                finished.add(future)

        try:
            send(itertools.islice(spans, max(LEAST_QUEUED, 3 * self.count)))
            for future in finished:
                span, answer = sent.pop(future), future.result()
                if isinstance(answer, _Declined):
                    self._avoid(answer)
                    send([span])
                else:
                    yield answer
                    send(itertools.islice(spans, 1))
        finally:
            if sent and self._client.status == "running":
                self._client.cancel(list(sent))

    def _avoid(self, worker: _Declined) -> None:
        if worker.address not in self._unfit:
            self._unfit[worker.address] = worker.reason
            self._notice(f"{worker.reason}; it is left out")

    def _placement(self) -> dict[str, Any]:
        if not self._unfit:
            return {}
        present = self._client.nthreads().keys()
        if present and present <= self._unfit.keys():
            raise SimulationError(f"no worker can simulate: {self._unfit[min(present)]}")
        # Only a preference, or a chunk would wait for ever for workers that have left.
        return {"workers": list(present - self._unfit.keys()) or None, "allow_other_workers": True}


@contextlib.contextmanager
def dask_workers(
    address: str, models: Iterable[Model], notice: Callable[[str], None]
) -> Iterator[Workers]:
    """The workers of the scheduler at `address`, which need no files of the study."""
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        plugin = _Models(models)
        try:
            client.register_plugin(plugin)
        except ImportError as error:
            raise SimulationError(f"the Dask cluster lacks spiceyield: {error}") from None
        if not client.nthreads():
            notice("the Dask scheduler has no workers yet; waiting for them")
        try:
            yield _Cluster(client, plugin.name, notice)
        finally:
            if client.status == "running":
                with contextlib.suppress(OSError, ValueError):
                    client.unregister_worker_plugin(plugin.name)
