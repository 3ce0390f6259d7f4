"""Carry out the Dockerfile without a container engine, and run a study in the result.

Each stage starts as a copy of a debootstrap root, which stands in for the Debian base image, and
its steps run under chroot. Needs root, debootstrap and network access to Debian and PyPI.

The context is the tracked files that `.dockerignore` lets through. In the result, as user 1000, it
tries the default command, `examples` and a study, and the `%environment`, `%runscript` and `%test`
sections of the Apptainer definition as shell scripts. It stops at any instruction that it cannot
carry out. `--bases DIR` keeps the debootstrap root for next time.
"""

import argparse
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from fnmatch import fnmatch
from pathlib import Path
from string import Template

from dockerfile_parse import DockerfileParser

CHECKOUT = Path(__file__).resolve().parent.parent
STUDY = "examples/configs/diff_pair.yaml"

_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
_NETWORK_SETTINGS = ("http_proxy", "https_proxy", "no_proxy", "PIP_INDEX_URL")

# The mounts live in a namespace that ends with the step, so deleting a root cannot reach the host.
_ENTER = """
root=$1 user=$2 folder=$3; shift 3
mount -t proc proc "$root/proc"
mount -t tmpfs tmpfs "$root/dev/shm"
exec chroot --userspec="$user" "$root" env --ignore-environment --chdir="$folder" "$@"
"""


@dataclass
class Stage:
    root: Path
    environment: dict[str, str] = field(default_factory=lambda: {"PATH": _PATH})
    folder: str = "/"
    user: str = "0:0"
    entrypoint: list[str] = field(default_factory=list)
    arguments: list[str] = field(default_factory=list)

    def path(self, name: str) -> Path:
        return self.root / Path(self.folder, name).relative_to("/")

    def execute(self, *command: str, **extra: str) -> None:
        uid = self.user.partition(":")[0]
        accounts = [line.split(":") for line in self.path("/etc/passwd").read_text().splitlines()]
        home = next(account[5] for account in accounts if account[2] == uid)
        settings = [f"{k}={v}" for k, v in ({"HOME": home} | self.environment | extra).items()]
        enter = ["unshare", "--mount", "--pid", "--fork", "--kill-child", "sh", "-ec", _ENTER, "sh"]
        subprocess.run([*enter, self.root, self.user, self.folder, *settings, *command], check=True)

    def run(self, script: str) -> None:
        """A `RUN` step, with the host's way to the package indexes lent for its duration."""
        lent = {name: os.environ[name] for name in _NETWORK_SETTINGS if name in os.environ}
        with tempfile.NamedTemporaryFile(dir=self.path("/tmp")) as certificates:
            if "PIP_CERT" in os.environ:
                shutil.copyfile(os.environ["PIP_CERT"], certificates.name)
                lent["PIP_CERT"] = f"/tmp/{Path(certificates.name).name}"
            self.execute("sh", "-c", script, **lent)


def make_context(folder: Path) -> None:
    """The checkout's files that `.dockerignore` lets through; its last matching line decides."""
    lines = (CHECKOUT / ".dockerignore").read_text().splitlines()
    rules = [line for line in lines if line and not line.startswith("#")]
    listing = subprocess.check_output(["git", "ls-files", "-z"], cwd=CHECKOUT, text=True)
    for name in map(Path, filter(None, listing.split("\0"))):
        matching = [
            rule
            for rule in rules
            if any(fnmatch(str(part), rule.lstrip("!")) for part in (name, *name.parents[:-1]))
        ]
        if not matching or matching[-1].startswith("!"):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(CHECKOUT / name, folder / name)


def start_stage(image: str, root: Path, bases: Path) -> Stage:
    release = re.fullmatch(r"debian:(\w+)-slim", image)
    if not release:
        sys.exit(f"debootstrap cannot stand in for {image}")
    base = bases / release[1]
    if not base.exists():
        unfinished = root.with_suffix(".base")
        subprocess.run(["debootstrap", "--variant=minbase", release[1], unfinished], check=True)
        for package in unfinished.glob("var/cache/apt/archives/*.deb"):
            package.unlink()
        subprocess.run(["mv", unfinished, base], check=True)
    subprocess.run(["cp", "--archive", base, root], check=True)
    for name in ("etc/hosts", "etc/resolv.conf"):
        shutil.copyfile(Path("/", name), root / name)
    return Stage(root)


def carry_out(instruction: str, value: str, stage: Stage, sources: dict[str, Path]) -> None:
    match instruction, shlex.split(value):
        case "RUN", _:
            stage.run(value)
        case "COPY", [*origin, source, target] if " ".join(origin) in sources:
            copied = sources[" ".join(origin)] / source.lstrip("/")
            contents = f"{copied}/." if copied.is_dir() else copied
            subprocess.run(["cp", "--archive", contents, stage.path(target)], check=True)
        case "ENV", pairs:
            for name, _, text in (pair.partition("=") for pair in pairs):
                stage.environment[name] = Template(text).substitute(stage.environment)
        case "WORKDIR", [folder]:
            stage.folder = folder
            stage.path(".").mkdir(parents=True, exist_ok=True)
        case "USER", [user]:
            stage.user = user
        case "ENTRYPOINT", _:
            stage.entrypoint = json.loads(value)
        case "CMD", _:
            stage.arguments = json.loads(value)
        case _:
            sys.exit(f"cannot carry out: {instruction} {value}")


def build(scratch: Path, bases: Path) -> Stage:
    sources = {"": scratch / "context"}
    make_context(sources[""])
    with (CHECKOUT / "docker/Dockerfile").open("rb") as file:
        steps = DockerfileParser(fileobj=file).structure
    for step in steps:
        instruction, value = step["instruction"], step["value"]
        if instruction == "COMMENT":
            continue
        print(f"==> {instruction} {' '.join(value.split())}", flush=True)
        if instruction == "FROM":
            image, _, name = value.partition(" AS ")
            stage = start_stage(image, scratch / f"stage{step['startline']}", bases)
            sources[f"--from={name}"] = stage.root
        else:
            carry_out(instruction, value, stage, sources)
    return stage


def try_image(image: Stage) -> None:
    """Use the image as `docker run` would, then run the Apptainer definition's scripts in it."""
    image.execute("sh", "-c", 'test "$(id -u)" != 0')
    image.execute(*image.entrypoint, *image.arguments)
    image.execute(*image.entrypoint, "examples", "examples")
    image.execute(*image.entrypoint, "run", STUDY, "--samples", "200", "--out", "run")
    summary = json.loads(image.path("run/summary.json").read_text())
    found = [summary[key] for key in ("complete", "engine", "simulations", "errors")]
    if found != [True, "in-place", 200, 0] or not image.path("run/report.html").is_file():
        sys.exit(f"the study did not run as it should: {found}")

    _, *parts = re.split(r"(?m)^%(\w+)\n", (CHECKOUT / "docker/spiceyield.def").read_text())
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    image.execute("sh", "-ec", sections["test"])
    image.execute("sh", "-ec", sections["environment"] + sections["runscript"], "-", "check", STUDY)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bases", type=Path, help="keep the debootstrap root here, for next time")
    options = parser.parse_args()
    if os.geteuid() != 0 or not shutil.which("debootstrap"):
        sys.exit("needs root and debootstrap")
    with tempfile.TemporaryDirectory(prefix="image-") as scratch:
        bases = (options.bases or Path(scratch)).resolve()
        bases.mkdir(parents=True, exist_ok=True)
        image = build(Path(scratch), bases)
        megabytes = subprocess.check_output(["du", "-sm", image.root], text=True).split()[0]
        try_image(image)
    print(f"The steps and the study ran. The root holds {megabytes} MB.")


if __name__ == "__main__":
    main()
