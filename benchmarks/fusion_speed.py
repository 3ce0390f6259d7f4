"""The wall time of each `fuse` command at 5,000 early samples, 100 late ones and 1,000 terms."""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from orchestrator.display.console import make_console, table
from orchestrator.files.tables import read_table

CALLS = {
    "yield": ["--max", "y=2"],
    "mean": ["--json"],
    "density": ["--metric", "y", "--max", "2"],
    "model": ["--metric", "y"],
}
WRITERS = {"csv": pyarrow.csv.write_csv, "parquet": pyarrow.parquet.write_table}


def stage(rows, inputs, gain):
    rng = np.random.default_rng(rows)
    values = rng.normal(size=(inputs, rows))
    response = gain / np.arange(1, inputs + 1) @ values + 0.05 * rng.normal(size=rows)
    return pa.table({f"x{index}": column for index, column in enumerate(values)} | {"y": response})


def seconds(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    return f"{time.perf_counter() - start:.2f} s"


def fuse(kind, early, late, plot):
    command = [Path(sys.executable).with_name("spiceyield"), "fuse", kind, *CALLS[kind]]
    command += ["--early", early, "--late", late, "--plot", plot]
    subprocess.run(command, check=True, capture_output=True)


def read_all(path):
    found = read_table(path)
    return [found.numbers(name) for name in found.numeric]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the rows and of the terms")
    scale = 10 if parser.parse_args().quick else 1
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for suffix, write in WRITERS.items():
            early, late, long = (Path(folder, f"{name}.{suffix}") for name in "ELR")
            write(stage(5000 // scale, 1000 // scale, 1.0), early)
            write(stage(100, 1000 // scale, 1.1), late)
            write(stage(100_000 // scale, 9, 1.0), long)
            times = [seconds(fuse, kind, early, late, Path(folder, "plot.png")) for kind in CALLS]
            rows.append([suffix, *times, seconds(read_all, early), seconds(read_all, long)])
    make_console().print(table(["", *CALLS, "read wide", "read long"], rows))


if __name__ == "__main__":
    main()
