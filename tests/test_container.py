import subprocess
import sys
from pathlib import Path

from docker.check import CHECKOUT, make_context


def test_dockerfile_passes_hadolint():
    hadolint = Path(sys.executable).with_name("hadolint")
    done = subprocess.run(
        [hadolint, CHECKOUT / "docker/Dockerfile"], capture_output=True, text=True
    )
    assert (done.returncode, done.stdout) == (0, "")


def test_build_context_holds_the_package_and_nothing_else(tmp_path):
    make_context(tmp_path)
    assert (tmp_path / "orchestrator/cli/app.py").is_file()
    assert {path.name for path in tmp_path.iterdir()} == {
        *("configs", "netlists", "orchestrator", "spiceyield"),
        *("LICENSE", "README.md", "pyproject.toml", "requirements.lock"),
    }
