"""Chunks on a Dask cluster, through joblib's Dask backend: the way to PBS, SGE and LSF."""

import contextlib
import secrets
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future
from typing import Any

import joblib
import numpy as np

from orchestrator.errors import InputError, SimulationError
from orchestrator.execution.workers import AnyFloats, Chunk, Workers, simulate_chunk
from orchestrator.model import Model

try:
    import distributed
    from distributed.comm import CommClosedError
    from joblib._dask import DaskDistributedBackend
except ImportError:
    raise InputError("--scheduler needs Dask: pip install 'spiceyield[dask]'") from None

CONNECT_SECONDS = 10


class _Models(distributed.WorkerPlugin):  # type: ignore[misc]
    """Carries the models to each worker once, also to one that the queue starts hours later."""

    def __init__(self, models: Iterable[Model]) -> None:
        self.name = f"spiceyield-{secrets.token_hex(8)}"
        self.models = {model.about.identity: model for model in models}

    def turn_to(self, identity: str) -> Model:
        """Corners take turns, and the simulators of the others would only fill the memory."""
        for other, model in self.models.items():
            if other != identity:
                model.close()
        return self.models[identity]

    def teardown(self, worker: object) -> None:
        for model in self.models.values():
            model.close()


def _simulate(plugin: str, identity: str, start: int, data: bytes) -> Chunk:
    worker = distributed.get_worker()
    if plugin not in worker.plugins:
        raise SimulationError(f"the Dask worker {worker.name} could not load the circuit")
    model = worker.plugins[plugin].turn_to(identity)
    points = np.frombuffer(data, np.float32).reshape(-1, len(model.about.variables))
    return simulate_chunk(model, start, points.astype(np.float64))


class _Cluster(Workers):
    chunk_seconds = 2.0  # a scheduler handles some hundreds of tasks a second

    def __init__(self, client: Any, plugin: str) -> None:
        super().__init__()
        self._client = client
        self._plugin = plugin

    @property
    def count(self) -> int:
        return max(2, sum(self._client.nthreads().values()))

    def simulate(self, model: Model, points: AnyFloats, deliver: Callable[[Chunk], None]) -> None:
        try:
            super().simulate(model, points, deliver)
        except (CancelledError, distributed.KilledWorker, CommClosedError) as error:
            cause = f"Dask gave up, and the same command continues from here: {error}"
            raise SimulationError(cause) from None

    def _parallel(self) -> Any:
        return joblib.Parallel(
            self.count,
            backend=_Backend(client=self._client),
            batch_size=1,
            pre_dispatch=max(64, 3 * self.count),  # enough for workers that are yet to join
            return_as="generator_unordered",
        )

    def _task(self, model: Model, start: int, points: AnyFloats) -> Any:
        # As bytes: joblib would scatter an array to one worker, with which it could be lost.
        call = joblib.delayed(_simulate)
        return call(self._plugin, model.about.identity, start, points.astype(np.float32).tobytes())


class _Backend(DaskDistributedBackend):  # type: ignore[misc]
    def effective_n_jobs(self, n_jobs: int) -> int:
        """As asked. joblib would give up on workers still queued, and with one, simulate here."""
        return n_jobs

    def submit(self, func: Any, callback: Callable[[object], None]) -> Future[Any]:
        """joblib would wait for ever for a task that Dask itself has given up on."""

        def pass_on_failure(done: Future[Any]) -> None:
            if error := done.exception():
                callback(error)

        future: Future[Any] = super().submit(func, callback)
        future.add_done_callback(pass_on_failure)
        return future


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
            yield _Cluster(client, plugin.name)
        finally:
            if client.status == "running":
                with contextlib.suppress(OSError, ValueError):
                    client.unregister_worker_plugin(plugin.name)
