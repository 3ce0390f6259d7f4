"""The arguments that several commands take."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class Engine(StrEnum):
    AUTO = "auto"
    RELOAD = "reload"
    BATCH = "batch"


StudyArgument = Annotated[Path, typer.Argument(metavar="STUDY", help="The study's YAML file.")]
RunArgument = Annotated[Path, typer.Argument(metavar="RUN", help="A run directory.")]
SamplesOption = Annotated[
    int | None, typer.Option(metavar="N", help="The budget of simulations for each corner.")
]
SeedOption = Annotated[int | None, typer.Option(metavar="N", help="In place of the study's seed.")]
JobsOption = Annotated[
    int | None, typer.Option("--jobs", "-j", metavar="N", help="Cores to use; by default, all.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")]
EngineOption = Annotated[
    Engine, typer.Option(help="How ngspice is driven; auto takes the fastest that proves right.")
]
