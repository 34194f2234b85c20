"""Random numbers addressed by position, so that any subset can be drawn in any order.

A number is a pure function of (stream key, draw, slot). That is what makes results independent
of batching, and lets the bootstrap skip work without disturbing the draws that remain. NumPy's
generators are sequential, one Python object a stream, so the bits come from SplitMix64 (Steele,
Lea and Flood 2014), whose n-th output needs no earlier one.
"""

import hashlib
import json
from functools import cache

import numpy as np

from equirisk.core._types import Floats, Ints, Keys

# Raise this with any change that alters a simulated number; stored work is matched against it.
KERNEL_VERSION = 1

_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_BITS_OF_1 = np.float64(1).view(np.uint64)


def digest(*content: object, size: int = 8) -> bytes:
    """Hash plain data the same way in every process and on every platform."""
    return hashlib.blake2b(json.dumps(content, sort_keys=True).encode(), digest_size=size).digest()


def stream_key(*content: object) -> np.uint64:
    return np.uint64(int.from_bytes(digest(*content), "little"))


def positions(keys: Keys | np.uint64, draws: Ints) -> Keys:
    """Address the given draws of each stream; the arguments broadcast."""
    return keys + draws.astype(np.uint64) * _INCREMENT


def words(at: Keys, slot: str) -> Keys:
    """64 random bits at each position. Slots are independent of one another."""
    return _mix(at + _slot_offset(slot))


def uniforms(at: Keys, slot: str) -> Floats:
    """Uniform numbers strictly inside (0, 1): (k + 1/2) / 2^52, for the leading 52 bits k."""
    bits = words(at, slot)
    bits >>= np.uint64(12)
    bits |= _BITS_OF_1  # this reads as 1 + k / 2^52, and is faster than converting k
    numbers = bits.view(np.float64)
    numbers -= 1 - 2.0**-53
    return numbers


def leading_bits(at: Keys, slot: str, n_bits: int) -> Ints:
    """floor(2^n_bits U) for the numbers U of `uniforms`, with 1 to 31 bits.

    The last step of the mixing changes none of those bits, and is left out.
    """
    state = _mix_leading_bits(at + _slot_offset(slot))
    state >>= np.uint64(64 - n_bits)
    return state.view(np.int64)


def normal_pairs(at: Keys, slot: str) -> Floats:
    """Two independent standard normals at each position, one for each group (Box-Muller)."""
    bits = words(at, slot)
    angle = bits.astype(np.int32).astype(np.float32)
    angle *= np.float32(np.pi * 2.0**-31)
    bits >>= np.uint64(33)
    radius = bits.astype(np.int32).astype(np.float32)
    radius += np.float32(0.5)
    radius *= np.float32(2.0**-31)
    np.log(radius, out=radius)
    radius *= np.float32(-2)
    np.sqrt(radius, out=radius)
    pair = np.empty((2, *at.shape), np.float32)
    np.cos(angle, out=pair[0])
    np.sin(angle, out=pair[1])
    pair *= radius
    return pair


@cache
def _slot_offset(slot: str) -> np.uint64:
    return stream_key("slot", slot)


def _mix(state: Keys) -> Keys:
    state = _mix_leading_bits(state)
    state ^= state >> np.uint64(31)
    return state


def _mix_leading_bits(state: Keys) -> Keys:
    state ^= state >> np.uint64(30)
    state *= np.uint64(0xBF58476D1CE4E5B9)
    state ^= state >> np.uint64(27)
    state *= np.uint64(0x94D049BB133111EB)
    return state
