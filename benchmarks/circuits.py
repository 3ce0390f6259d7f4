"""Run the example studies as they are bundled, and tell what each finds and what it costs."""

import argparse
import shutil
import tempfile
import time
from pathlib import Path

import orchestrator
from orchestrator.display.console import make_console, probability, table, with_interval
from orchestrator.files.bundled import bundled
from orchestrator.pdk.inventory import list_pdks
from orchestrator.spice.osdi import lacks_osdi

SMALL = ["diff_pair", "sense_amp", "sense_amp_revised", "sram_bit_cell"]
LARGE = ["sram_schematic", "sram_layout", "sram_high_sigma"]
LARGE += ["sense_amp_large", "sense_amp_large_tuned"]
ON_PDKS = ["gf180_ota", "gf180_sense_amp", "sky130_mirror", "sky130_bit_cell", "ihp_bit_cell"]


def measure(folder: Path, name: str) -> list[str]:
    began = time.perf_counter()
    run = orchestrator.run(folder / "configs" / f"{name}.yaml", folder / "runs" / name)
    seconds, found = time.perf_counter() - began, run.summary
    counts = (f"{count:,}" for count in (found.variables, found.simulations, found.errors))
    return [
        name,
        found.engine,
        *counts,
        with_interval(found.failure, probability),
        f"{seconds:.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help="by default all whose PDK is installed")
    parser.add_argument("--quick", action="store_true", help="only the small studies")
    arguments = parser.parse_args()
    usable = {pdk.name for pdk in list_pdks() if pdk.folder} - ({"ihp"} if lacks_osdi() else set())
    others = LARGE + [name for name in ON_PDKS if name.partition("_")[0] in usable]
    names = arguments.studies or SMALL + ([] if arguments.quick else others)
    with tempfile.TemporaryDirectory() as folder:
        for part in ("configs", "netlists"):  # a copy, since a study finds its prior beside them
            shutil.copytree(bundled(part), Path(folder, part))
        rows = [measure(Path(folder), name) for name in names]
    headers = ("study", "engine", "variables", "simulations", "errors", "failure", "seconds")
    make_console().print(table(headers, rows))


if __name__ == "__main__":
    main()
