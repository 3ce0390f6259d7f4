"""How long high-sigma takes: on a bit cell at six sigma, and in its own arithmetic."""

import argparse
import tempfile
import time

import orchestrator
from oracles import limit_states as states
from orchestrator.files.bundled import bundled
from orchestrator.methods.dispatch import run_adaptive
from orchestrator.study.methods import Method


def bit_cell():
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        found = orchestrator.run(bundled("configs") / "sram_bit_cell.yaml", folder, jobs=2).summary
    seconds, error = time.perf_counter() - began, found.details["relative_error"]
    print(
        f"bit cell: {found.failure.estimate:.3g} to {error:.1%} in {found.simulations:,} "
        f"simulations and {seconds:.1f} s on two cores"
    )


def arithmetic(size):
    p = states.SIX_SIGMA
    cases = {name: state(p, size) for name, state in states.PUBLISHED.items()}
    cases["rotated"] = states.rotated(states.linear(p, size), 20)
    cases["rotated, noisy"] = states.rotated(states.noisy(p, size), 20)
    cases["rotated curved"] = states.rotated(states.curved(p, size), 30)
    for name, state in cases.items():
        began = time.process_time()
        result = run_adaptive(Method(name="high-sigma"), state.problem())
        print(
            f"{name}, {size:,} variables: {len(result.weights):,} simulations, "
            f"{time.process_time() - began:.2f} s of one core"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="100 variables, and no circuit")
    quick = parser.parse_args().quick
    arithmetic(100 if quick else 1000)
    if not quick:
        bit_cell()


if __name__ == "__main__":
    main()
