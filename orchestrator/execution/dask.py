"""Chunks on a Dask cluster, through joblib's Dask backend: the way to PBS, SGE and LSF."""

import contextlib
import secrets
from collections.abc import Iterable, Iterator
from typing import Any

import joblib
import numpy as np
from numpy.typing import NDArray

from orchestrator.errors import InputError
from orchestrator.execution.chunks import Chunk, simulate_chunk
from orchestrator.execution.workers import Workers
from orchestrator.model import Model

try:
    import distributed
    from joblib._dask import DaskDistributedBackend
except ImportError:
    raise InputError("--scheduler needs Dask: pip install 'spiceyield[dask]'") from None

CONNECT_SECONDS = 10


class _Models(distributed.WorkerPlugin):  # type: ignore[misc]
    """Carries the models to each worker once, also to one that the queue starts hours later."""

    def __init__(self, models: Iterable[Model]) -> None:
        self.name = f"spiceyield-{secrets.token_hex(8)}"
        self.models = {model.about.identity: model for model in models}

    def teardown(self, worker: object) -> None:
        for model in self.models.values():
            model.close()


def _simulate(plugin: str, identity: str, start: int, data: bytes) -> Chunk:
    model = distributed.get_worker().plugins[plugin].models[identity]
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

    def _parallel(self) -> Any:
        return joblib.Parallel(
            self.count,
            backend=_Backend(client=self._client),
            batch_size=1,
            pre_dispatch=max(64, 3 * self.count),  # enough for workers that are yet to join
            return_as="generator_unordered",
        )

    def _task(self, model: Model, start: int, points: NDArray[np.float32]) -> Any:
        # As bytes: joblib would scatter an array to one worker, with which it could be lost.
        call = joblib.delayed(_simulate)
        return call(self._plugin, model.about.identity, start, points.tobytes())


class _Backend(DaskDistributedBackend):  # type: ignore[misc]
    def effective_n_jobs(self, n_jobs: int) -> int:
        """As asked. joblib would give up on workers still queued, and with one, simulate here."""
        return n_jobs


@contextlib.contextmanager
def dask_workers(address: str, models: Iterable[Model]) -> Iterator[Workers]:
    """The workers of the scheduler at `address`, which need no files of the study."""
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        plugin = _Models(models)
        client.register_plugin(plugin)
        try:
            yield _Cluster(client, plugin.name)
        finally:
            with contextlib.suppress(OSError, ValueError):
                client.unregister_worker_plugin(plugin.name)
