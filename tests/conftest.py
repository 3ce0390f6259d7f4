import os
from itertools import product
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from oracles.slurm_cluster import obstacle, private_cluster

# The tests run in parallel already, and BLAS threads that wait for a busy core spin.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

ROOT = Path(__file__).parent.parent

PDK_ROOTS = [ROOT / "pdks", ROOT.parent / "shared" / "pdk", ROOT.parent / "shared"]
"""Where the tests look after `PDK_ROOT`. The first is where `make pdks` puts them."""

# approx's absolute default of 1e-12 would accept zero for a picofarad, or for a 7σ probability.
type(pytest.approx(1.0)).DEFAULT_ABSOLUTE_TOLERANCE = property(
    lambda it: 0 if it.expected else 1e-12
)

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


@pytest.fixture
def pdk(monkeypatch):
    """Finds the first of some paths, such as `gf180`, and points `PDK_ROOT` at the folder above."""
    roots = [*map(Path, filter(None, [os.environ.get("PDK_ROOT")])), *PDK_ROOTS]

    def find(*names):
        for name, root in product(names, roots):
            if (root / name).exists():
                monkeypatch.setenv("PDK_ROOT", str(root))
                return root / name
        pytest.skip(f"needs {names[0]} in PDK_ROOT; `make pdks` fetches the open PDKs")

    return find


@pytest.fixture
def home(tmp_path, monkeypatch):
    """The empty home folder of a user who has no PDK and no `.spiceinit`."""
    for name in ("PDK_ROOT", "PDK", "XDG_DATA_HOME", "SPICE_USERINIT_DIR"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("orchestrator.files.paths._KEPT_BY_OTHERS", ("~/.ciel", "~/.volare"))
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.fixture
def no_report(monkeypatch):
    """Skips the drawing, which would take most of the time of a test that does not look at it."""
    monkeypatch.setattr("orchestrator.report.html.write_report", lambda run: None)


@pytest.fixture(scope="session")
def slurm_daemons():
    if reason := obstacle():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    with private_cluster() as cluster:
        yield cluster


@pytest.fixture
def slurm(slurm_daemons):
    """The session's cluster, whose queue is empty before and after each test."""
    yield slurm_daemons
    slurm_daemons.cancel_all()
