"""Standard normals that depend on the seed, the variable's name and the sample's index alone.

Stored runs draw their inputs again instead of keeping them, so this algorithm must never change:

1. BLAKE2b of "seed:name" gives each variable 128 bits: the key, and the upper half of the counter,
   of Philox4x32-10 (Salmon et al., "Parallel random numbers: as easy as 1, 2, 3").
2. The counter's lower half is `index // 2`; the even sample takes the first 64 bits of the output.
3. The top bit is the sign and the other 63 a tail probability, so both tails reach 9.1 sigma.
"""

from collections.abc import Sequence
from functools import lru_cache
from hashlib import blake2b

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from orchestrator.arrays import Floats

Words = NDArray[np.uint64]

_LOW = np.uint64(0xFFFFFFFF)
_HALF = np.uint64(32)
_MULTIPLIERS = np.uint64(0xD2511F53), np.uint64(0xCD9E8D57)
_KEY_STEPS = 0x9E3779B9, 0xBB67AE85
# Draws per pass: the rounds are several times faster while their arrays stay in the cache.
_BLOCK = 1 << 14


def normals(seed: int, names: Sequence[str], start: int, stop: int) -> Floats:
    """Samples `start` up to `stop` by the variables `names`."""
    return normals_at(seed, names, np.arange(start, stop))


def normals_at(seed: int, names: Sequence[str], indices: ArrayLike) -> Floats:
    """The samples `indices`, in any order and with any repeats, by the variables `names`."""
    return _to_normals(bits_at(seed, names, indices))


def bits_at(seed: int, names: Sequence[str], indices: ArrayLike) -> Words:
    """The 64 random bits behind each of the draws of `normals_at`."""
    keys, rows = _keys(seed, tuple(names)), np.asarray(indices, dtype=np.uint64)
    bits = np.empty((len(rows), len(names)), dtype=np.uint64)
    height = max(2 * _BLOCK // max(len(names), 1), 16)
    width = 2 * _BLOCK // min(height, max(len(rows), 1))
    for top in range(0, len(rows), height):
        for left in range(0, len(names), width):
            block = _block(keys[:, left : left + width], rows[top : top + height])
            bits[top : top + height, left : left + width] = block
    return bits


def generator(seed: int, label: str) -> np.random.Generator:
    """A stream for a method's other choices, unrelated to any other label's or to the draws."""
    digest = blake2b(f"{seed}:{label}".encode(), digest_size=16, person=b"generator").digest()
    return np.random.Generator(np.random.PCG64(int.from_bytes(digest, "little")))


def philox(counter: Sequence[Words], key: Sequence[Words]) -> tuple[Words, Words, Words, Words]:
    """Philox4x32-10 of four 32-bit counter words under two key words, all broadcast together."""
    a, b, c, d = np.broadcast_arrays(*counter)
    for step in range(10):
        first, second = a * _MULTIPLIERS[0], c * _MULTIPLIERS[1]
        a, c = second >> _HALF, first >> _HALF
        a ^= b
        a ^= (key[0] + np.uint64(step * _KEY_STEPS[0])) & _LOW
        c ^= d
        c ^= (key[1] + np.uint64(step * _KEY_STEPS[1])) & _LOW
        b, d = np.bitwise_and(second, _LOW, out=second), np.bitwise_and(first, _LOW, out=first)
    return a, b, c, d


@lru_cache(maxsize=8)
def _keys(seed: int, names: tuple[str, ...]) -> Words:
    digests = b"".join(
        blake2b(f"{seed}:{name}".encode(), digest_size=16).digest() for name in names
    )
    return np.frombuffer(digests, dtype="<u4").reshape(-1, 4).T.astype(np.uint64, order="C")


def _block(keys: Words, rows: Words) -> Words:
    pairs, where = np.unique(rows >> np.uint64(1), return_inverse=True)
    # numpy's inner loop runs along the last axis, which should therefore be the longer one.
    tall = len(pairs) > keys.shape[1]
    pairs, keys = (pairs[None, :], keys[:, :, None]) if tall else (pairs[:, None], keys[:, None, :])
    a, b, c, d = philox((pairs & _LOW, pairs >> _HALF, keys[2], keys[3]), (keys[0], keys[1]))
    halves = np.stack([a << _HALF | b, c << _HALF | d])
    bits: Words = (halves.swapaxes(1, 2) if tall else halves)[rows & np.uint64(1), where]
    return bits


def _to_normals(bits: Words) -> Floats:
    """Converts in place, block by block, so that a large draw needs no second array."""
    signed, values = bits.view(np.int64).reshape(-1), bits.view(np.float64).reshape(-1)
    for start in range(0, len(signed), _BLOCK):
        block = signed[start : start + _BLOCK]
        tail = ((block & np.iinfo(np.int64).max) + 0.5) * 2.0**-64
        values[start : start + _BLOCK] = np.copysign(ndtri(tail), block)
    return values.reshape(bits.shape)
