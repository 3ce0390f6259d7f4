"""What the source and the tests keep to."""

import pytest


def test_approx_does_not_accept_zero_for_a_tiny_value():
    assert pytest.approx(1e-15) != 0
    assert pytest.approx([1e-15, 1], rel=0.1) != [0, 1]
    assert pytest.approx([1e-15, 0], rel=0.1) == [1.05e-15, 1e-17]
