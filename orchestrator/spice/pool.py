"""A supervised simulator for each thread that needs one, kept between chunks."""

import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from orchestrator.errors import SimulationError
from orchestrator.spice.supervisor import Kind, Supervisor


class Pool:
    """Simulators for one circuit only, since ngspice's options can leak from deck to deck."""

    def __init__(self, kind: Kind, settings: tuple[str, ...], circuit: str = "") -> None:
        self.kind, self._settings, self._circuit = kind, settings, circuit
        self._lock = threading.Lock()
        self._all: list[Supervisor] = []
        self._idle: list[Supervisor] = []
        self._has_ended = False
        weakref.finalize(self, _close, self._all)

    @contextmanager
    def simulator(self) -> Iterator[Supervisor]:
        with self._lock:
            if self._has_ended:
                raise SimulationError("the simulator was stopped")
            if not self._idle:
                self._all.append(Supervisor(self.kind, self._settings))
                self._idle.append(self._all[-1])
            simulator = self._idle.pop()
        try:
            yield simulator
        except BaseException:
            simulator.close()  # it may still be at work on the job that was given up
            raise
        with self._lock:
            if simulator in self._all:
                self._idle.append(simulator)

    def close(self, *, for_good: bool = False) -> None:
        """End them all. Unless that is for good, later calls start new ones."""
        with self._lock:
            self._has_ended |= for_good
            self._idle.clear()
            _close(self._all)

    def __reduce__(self) -> tuple[Any, ...]:
        return _pool_of_this_process, (self.kind, self._settings, self._circuit)


def _close(simulators: list[Supervisor]) -> None:
    while simulators:
        simulators.pop().close()


@lru_cache(maxsize=4)
def _pool_of_this_process(kind: Kind, settings: tuple[str, ...], circuit: str) -> Pool:
    """A remote worker is sent the model with every chunk, and should not start anew for each."""
    return Pool(kind, settings, circuit)
