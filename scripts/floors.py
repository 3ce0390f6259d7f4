"""Prints the lowest version that pyproject.toml allows of each dependency, as pip constraints."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["dask"]:
    if "=" not in requirement:
        raise SystemExit(f"{requirement} has no lowest version")
    print(requirement.replace(">=", "=="))
