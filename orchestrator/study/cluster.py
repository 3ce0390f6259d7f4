"""The `cluster` section: what to ask of Slurm."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

from orchestrator.study.values import Section, Several, UserPath, Whole


def _one_line(text: str) -> str:
    if not text.strip() or not text.isprintable():
        raise ValueError("expected one line of text")
    return text


def _option(text: str) -> str:
    if not re.match(r"--?[A-Za-z]", text):
        raise ValueError(f"'{text}' is not an sbatch option such as --qos=long")
    return text


Line = Annotated[str, AfterValidator(_one_line)]


class Cluster(Section):
    """What `submit` asks of Slurm. Its flags override these; `run` ignores them."""

    tasks: Whole = Field(10, ge=1, description="The size of the job array.")
    partition: Line | None = Field(None, description="The partition.")
    account: Line | None = Field(None, description="The account to charge.")
    time: Line | None = Field(
        None, description="The time limit of each job, as Slurm reads it: `90` or `1:30:00`."
    )
    memory: Line | None = Field(None, description="The memory of each job, such as `2G`.")
    cores: Whole = Field(1, ge=1, description="The cores of each task.")
    max_parallel: Whole | None = Field(None, ge=1, description="The most tasks to run at once.")
    retries: Whole = Field(
        3, ge=0, description="How often work that its tasks left undone is queued again."
    )
    driver_seconds: Whole = Field(
        30,
        ge=0,
        description="How long a driver job may spend on batches of a rare-event method that are "
        "too small to be worth a turn in the queue. With 0, every batch is an array.",
    )
    file_delay: Whole = Field(
        65,
        ge=0,
        description="How many seconds a file may take to show on another node. NFS caches a "
        "folder's listing for up to 60 by default.",
    )
    setup: Several[str] = Field(
        (), description="Shell lines that start each job, such as `module load ngspice`."
    )
    options: Several[Annotated[Line, AfterValidator(_option)]] = Field(
        (), description="More sbatch options, one an item, such as `--qos=long`."
    )
    image: UserPath | None = Field(None, description="An Apptainer image to run the jobs in.")
