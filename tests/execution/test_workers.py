import threading

import numpy as np
import pytest
from hypothesis import given, strategies as st

from oracles.formula_model import Formula
from orchestrator.cluster.rounds import deal
from orchestrator.cluster.submission import Span
from orchestrator.errors import InputError
from orchestrator.execution.workers import Chunk, Pace, core_count, local_workers


@given(st.integers(1, 3000), st.integers(1, 64), st.floats(1e-6, 100))
def test_chunks_cover_the_batch_keep_to_the_target_and_reach_the_cores(count, cores, seconds):
    spans = list(Pace(seconds, 0.4).split(count, cores))
    assert [span.start for span in spans] == [0] + [span.stop for span in spans[:-1]]
    assert spans[-1].stop == count
    largest = max(span.stop - span.start for span in spans)
    assert (largest - 1) * seconds <= 0.4 + 1e-9
    assert largest <= -(-count // cores)


def test_chunks_shrink_when_samples_turn_out_slower_than_the_nominal():
    pace = Pace(0.001, 0.4)
    for _ in range(5):
        pace.note(Chunk(0, Formula().simulate(np.zeros((10, 3))), seconds=1.0))
    assert next(pace.split(10_000, 2)).stop == 5


def test_a_cost_for_each_call_does_not_make_chunks_dwindle():
    pace = Pace(0.001, 0.4)
    for _ in range(20):
        for span in pace.split(400, 2):
            rows = Formula().simulate(np.zeros((span.stop - span.start, 3)))
            pace.note(Chunk(0, rows, seconds=0.04 + 0.001 * len(rows.status)))
    assert next(pace.split(10_000, 2)).stop > 300
    assert [span.stop for span in Pace(0.001, 0.4, least=128).split(300, 2)] == [128, 256, 300]


def test_a_batch_of_four_runs_on_four_cores_at_once():
    together = threading.Barrier(4, timeout=20)
    chunks = []
    with local_workers(4) as workers:
        model = Formula(before=lambda _: together.wait(), seconds=1e-5)
        workers.simulate(model, np.ones((4, 3), np.float32), chunks.append)
    assert sorted(chunk.start for chunk in chunks) == [0, 1, 2, 3]


def test_cores_follow_the_limit_that_joblib_sees(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert (core_count(), core_count(5)) == (1, 5)
    with pytest.raises(InputError, match="--jobs"):
        core_count(0)


@given(st.lists(st.integers(1, 40), min_size=1, max_size=6), st.integers(1, 50))
def test_a_cluster_round_deals_each_sample_once_and_evenly(sizes, tasks):
    def samples(spans):
        return [(span.corner, index) for span in spans for index in range(span.start, span.stop)]

    spans = [Span(str(corner), 5, 5 + size) for corner, size in enumerate(sizes)]
    shares = [samples(share) for share in deal(spans, tasks)]
    assert [sample for share in shares for sample in share] == samples(spans)
    assert len(shares) == min(tasks, sum(sizes))
    assert max(map(len, shares)) - min(map(len, shares)) <= 1
