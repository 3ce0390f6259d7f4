import pytest

from orchestrator import InputError, open_run
from tests.dividers import divider


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("spelling", [".", "summary.json"])
def test_a_run_never_replaces_its_own_prior(tmp_path, spelling):
    early = divider(tmp_path, method={"samples": 30})
    with pytest.raises(InputError, match="this is the study's prior"):
        divider(tmp_path, method={"samples": 10}, prior=tmp_path / spelling)
    assert open_run(tmp_path).summary == early.summary
