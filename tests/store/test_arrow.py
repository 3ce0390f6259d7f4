"""The conversions by buffer, against Arrow's own."""

import numpy as np
import pyarrow as pa
import pytest

from orchestrator.store.arrow import texts_to_arrow, to_arrow, to_numpy


@pytest.mark.parametrize("length", [0, 1, 8, 21])
@pytest.mark.parametrize("kind", [bool, np.int8, np.uint64, np.float32, np.float64])
def test_numbers_and_truths_go_both_ways(kind, length):
    column = np.random.default_rng(0).integers(0, 3, (length, 2)).astype(kind)[:, 1]
    assert to_arrow(column).equals(pa.array(column))
    pieces = pa.chunked_array([pa.array(column)[3:], pa.array(column)])
    for given, expected in ((pieces, [*column[3:], *column]), (pieces.chunk(0), column[3:])):
        found = to_numpy(given)
        assert found.dtype == kind and np.array_equal(found, expected)


@pytest.mark.parametrize("texts", [{}, {9: "3 µs", 0: "", 4: "late"}])
def test_texts_stand_in_their_rows(texts):
    assert texts_to_arrow(texts, 10).equals(pa.array(map(texts.get, range(10)), pa.string()))


@pytest.mark.parametrize("values", [[1.0, None], [True, None], ["a"]])
def test_anything_else_is_refused(values):
    with pytest.raises(TypeError):
        to_numpy(pa.array(values))
