"""Random numbers that depend on what they are for, never on what was drawn before.

Each is a hash of (seed, purpose, request). So two methods meet the same faults, and a run can be resumed.
"""

import hashlib

import numpy as np

from online.arrays import Floats, Ints

_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_MIXES = [(np.uint64(30), np.uint64(0xBF58476D1CE4E5B9)), (np.uint64(27), np.uint64(0x94D049BB133111EB))]


def _key(*purpose: object) -> int:
    return int.from_bytes(hashlib.blake2b(repr(purpose).encode(), digest_size=8).digest())


def stream(seed: int, *purpose: object) -> np.random.Generator:
    """Return a generator that depends only on the seed and the purpose."""
    return np.random.default_rng(_key(seed, *purpose))


def uniform(request: Ints, seed: int, *purpose: object) -> Floats:
    """Draw one number in (0, 1) for each request: output number `request` of a SplitMix64 sequence."""
    z = request.astype(np.uint64)
    z *= _GAMMA
    z += np.uint64(_key(seed, *purpose))
    for shift, factor in _MIXES:
        z ^= z >> shift
        z *= factor
    z ^= z >> np.uint64(31)
    return ((z >> np.uint64(12)).view(np.int64) + 0.5) * 2.0**-52
