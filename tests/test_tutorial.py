"""What `docs/tutorial.py`, which CI runs on the page, lets pass and what it stops."""

import pytest

from docs.tutorial import Stumble, agrees, differences, follow

RUN = "$ spiceyield run a.yaml\nTarget missed: the yield is 96.10%, from 2,000 simulations."
SIZE = "$ spiceyield size a.yaml\nTarget met: at most 2.0e-6, from 3,315 simulations."


@pytest.mark.parametrize(
    ("shown", "old", "new", "passes"),
    [
        (RUN, "96.10", "96.20", True),
        (RUN, ", from", ",\nfrom", True),
        (RUN, "96.10", "80.00", False),
        (RUN, "missed", "met", False),
        (SIZE, "2.0e-6, from 3,315", "1.4e-6, from 5,000", True),
        (SIZE, "Target met", "Inconclusive", False),
        (SIZE, "Target met", "Target met, and not to be trusted", False),
    ],
)
def test_a_figure_may_drift_but_a_verdict_may_not(shown, old, new, passes):
    assert agrees(shown, shown.replace(old, new)) == passes


def test_files_are_saved_and_edited_and_stale_output_is_found(tmp_path):
    page = (
        "```yaml\n# a.yaml\nx: 1\n```\n```yaml\n# more of a.yaml\ny: 2\n```\n"
        "```diff\n-x: 1\n+x: 7\n```\n```console\n$ grep : a.yaml\nx: 1\ny: 2\n```\n"
    )
    fresh = follow(page, tmp_path)
    assert fresh.endswith("$ grep : a.yaml\nx: 7\ny: 2\n```\n")
    assert "+x: 7" in differences(page, fresh)


@pytest.mark.parametrize("session", ["$ false\n", "$ true\n$ echo $?\n1\n"])
def test_another_exit_status_stops_it(tmp_path, session):
    with pytest.raises(Stumble, match="exited with"):
        follow(f"```console\n{session}```\n", tmp_path)
