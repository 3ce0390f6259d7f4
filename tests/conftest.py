import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# The tests run in parallel already, and BLAS threads that wait for a busy core spin.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

ROOT = Path(__file__).parent.parent

pytest_plugins = ["oracles.slurm_cluster"]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keep the tests out of the user's cache, and the user's cache out of the tests."""
    os.environ["SPICEYIELD_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party models and benchmark circuits beside the checkout."""
    folder = ROOT.parent / "shared"
    if not (folder / "pdk").is_dir():
        pytest.skip("needs the PDKs and benchmark circuits in ../shared")
    return folder
