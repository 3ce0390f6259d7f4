import pytest

from tests.dividers import divider


@pytest.fixture(scope="session")
def ran(tmp_path_factory):
    """One run of the divider, which no test may change."""
    return divider(tmp_path_factory.mktemp("api") / "run")
