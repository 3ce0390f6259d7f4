"""A few of the decks of benchmarks/differential.py, on every engine, against plain ngspice."""

from contextlib import suppress

import pytest

from oracles.generated_decks import Generated, RejectedError, disagreements

pytestmark = pytest.mark.ngspice


def test_generated_decks_against_plain_ngspice(tmp_path):
    found = {}
    for seed in range(24):
        with suppress(RejectedError):
            found[seed] = disagreements(Generated(seed), tmp_path, compile_each=seed < 3)
    assert len(found) >= 12 and not any(found.values()), found
