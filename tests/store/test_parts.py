import hashlib
import struct

import numpy as np
import pytest

from oracles.formula_model import Formula
from orchestrator.store import parts as parts_module
from orchestrator.store.inputs import inputs_writer, read_inputs
from orchestrator.store.parts import Parts, keys_of
from orchestrator.store.rows import DamagedError, read_rows

ABOUT = Formula().about
POINTS = np.random.default_rng(1).standard_normal((400, 3)).astype(np.float32)


def store(parts, points):
    parts.add(keys_of(points), Formula().simulate(points.astype(float)))
    parts.flush()


def test_a_key_is_the_documented_digest_of_the_point():
    digest = hashlib.blake2b(struct.pack("<2f", 0.1, 0), digest_size=8).digest()
    assert keys_of(np.float32([[0.1, -0.0]])).tolist() == [int.from_bytes(digest, "little")]


def test_rows_come_back_in_the_order_asked_for(tmp_path):
    store(Parts(tmp_path, ABOUT, None), POINTS[:100])
    asked = POINTS[[150, 7, 99, 7, 300, 0]]
    found, rows = Parts(tmp_path, ABOUT, None).find(keys_of(asked))
    assert found.tolist() == [False, True, True, True, False, True]
    assert (rows.values[:, 1] == asked[found, 2]).all()


def test_frequent_saves_leave_few_files(tmp_path, monkeypatch):
    monkeypatch.setattr(parts_module, "PART_BYTES", 200 * 24)
    parts = Parts(tmp_path, ABOUT, None)
    for points in np.split(POINTS, 20):
        store(parts, points)
    assert len(list(tmp_path.rglob("part-*"))) == 2
    assert len(Parts(tmp_path, ABOUT, None)) == 400


def test_the_parts_of_many_writers_merge_without_loss(tmp_path):
    for task, points in enumerate(np.split(POINTS, 40)):
        store(Parts(tmp_path, ABOUT, None, f"{task}-"), points)
    assert len(Parts(tmp_path, ABOUT, None, "3-")) == 10
    Parts(tmp_path, ABOUT, None).compact()
    assert len(list(tmp_path.rglob("part-*"))) == 1
    assert Parts(tmp_path, ABOUT, None).find(keys_of(POINTS))[0].all()


def test_no_flipped_bit_changes_a_row_unnoticed(tmp_path):
    store(Parts(tmp_path, ABOUT, None), POINTS[:8])
    [path] = tmp_path.rglob("part-*")
    intact, (rows, extra, label), noticed = path.read_bytes(), read_rows(path.read_bytes()), 0
    for at in range(0, len(intact), 3):
        path.write_bytes(intact[:at] + bytes([intact[at] ^ 1 << at % 8]) + intact[at + 1 :])
        try:
            other, other_extra, other_label = read_rows(path.read_bytes())
        except DamagedError:
            noticed += 1
            continue
        assert (other.values == rows.values).all() and (other.status == rows.status).all()
        assert (other_extra["key"] == extra["key"]).all() and other_label == label
    assert noticed > 100


def test_inputs_are_read_across_blocks_and_a_failed_write_leaves_nothing(tmp_path):
    with inputs_writer(tmp_path / "a.parquet", 3) as append:
        for points in np.split(POINTS, [1, 250]):
            append(points)
    indices = np.array([399, 0, 250, 249, 0])
    assert (read_inputs(tmp_path / "a.parquet", indices) == POINTS[indices]).all()
    with pytest.raises(KeyboardInterrupt), inputs_writer(tmp_path / "b.parquet", 3):
        raise KeyboardInterrupt
    assert [path.name for path in tmp_path.iterdir()] == ["a.parquet"]
