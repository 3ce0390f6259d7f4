"""`high-sigma` on the IHP bit cell against brute force, at a limit that brute force can reach.

Needs `spiceyield pdk install ihp` and an ngspice with OSDI. Simulations are kept in build/ihp_cell.
"""

import argparse
from pathlib import Path

import orchestrator
from orchestrator.display.console import make_console, probability, table, with_interval
from orchestrator.files.bundled import bundled

STORE = Path("build/ihp_cell")
MOVED_LIMIT = "198m"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=20_000, help="for brute force")
    parser.add_argument("--seeds", type=int, default=3, help="for high-sigma")
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    study = orchestrator.load_study(bundled("configs") / "ihp_bit_cell.yaml")
    study = study.revised(specs={"read_snm": {"min": MOVED_LIMIT}})
    # Brute force has a seed of its own, so that it shares no sample with a pilot.
    studies = [study.revised(method={"samples": arguments.samples}, seed=0)]
    studies += [study.revised(method="high-sigma", seed=n + 1) for n in range(arguments.seeds)]
    rows = []
    for each in studies:
        found = orchestrator.run(each, STORE, jobs=arguments.jobs).summary
        counts = (f"{count:,}" for count in (found.seed, found.simulations, found.errors))
        rows.append([found.method, *counts, with_interval(found.failure, probability)])
    make_console().print(table(("method", "seed", "simulations", "errors", "failure"), rows))


if __name__ == "__main__":
    main()
