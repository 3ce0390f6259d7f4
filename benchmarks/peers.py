"""Times another tool on a deck. `benchmarks.speed` runs this in an environment of its own.

    python peers.py spicelib|sedes DECK SAMPLES

DECK ends in its analysis. Prints the seconds that one more sample costs, on one core.
"""

import logging
import shutil
import sys
import tempfile
import time
from pathlib import Path


def with_spicelib(deck: Path, folder: str):
    from spicelib import RawRead, SimRunner
    from spicelib.simulators.ngspice_simulator import NGspiceSimulator

    logging.disable(logging.CRITICAL)
    simulator = NGspiceSimulator.create_from(shutil.which("ngspice"))
    simulator.set_compatibility_mode("a")
    runner = SimRunner(simulator=simulator, parallel_sims=1, output_folder=folder)

    def run(count: int) -> None:
        for _ in range(count):
            raw, _ = runner.run_now(deck)
            assert RawRead(raw, dialect="ngspice", verbose=False).get_trace_names()

    return run


def with_sedes(deck: Path, folder: str):
    import sedes

    pool = sedes.SimulationPool(workers=1)

    def run(count: int) -> None:
        results = pool.run_simulations_batch([(deck.read_text(), ["run"])] * count)
        assert all(result.vector_names for result in results)

    return run


def main() -> None:
    tool, deck, count = sys.argv[1], Path(sys.argv[2]), int(sys.argv[3])
    with tempfile.TemporaryDirectory() as folder:
        run = {"spicelib": with_spicelib, "sedes": with_sedes}[tool](deck, folder)
        run(1)
        start = time.perf_counter()
        run(count)
        print((time.perf_counter() - start) / count)


if __name__ == "__main__":
    main()
