"""Philox4x32-10 and Philox2x32-10, the counter-based generators of Salmon et al. (2011).

Any draw of any path can be made alone, in any order, on any machine. The draws that all members
share come from `philox`, whose key is the 64-bit seed and whose counter is (path's low word,
path's high word, item, stream). A member or a pair needs only two words at a time, which `philox2`
gives at half the cost. Its counter is (path's low word, item), and its key comes from `stream_key`.
"""

from typing import Any

from fastclear.runtime.jit import inline
from fastclear.runtime.philox_rounds import philox as philox
from fastclear.runtime.philox_rounds import philox2 as philox2

# Changes whenever a seed would give other draws than before. Stored runs record it.
STREAM_VERSION = 1

# What is drawn: the streams of `philox`, then those of `philox2`.
FACTORS, KEYS, MIXING, TILT, BOOK, DAY, SECTORS = range(7)
SCREEN, DEFAULTS, PAIRS, BOOST, ACCOUNTS = range(5)


@inline
def stream_key(seed: int, path: int, stream: int) -> int:
    """The key of a stream of `philox2`, which lasts for 2^32 paths."""
    return philox(0, path >> 32, 0, KEYS, seed)[0] + stream


def pair_item(first: Any, second: Any, draw: Any) -> Any:
    """The item for a pair's normals 2 * draw and 2 * draw + 1, where `first` < `second`.

    It fits in 31 bits for 5,792 members and 256 classes.
    """
    return (second * (second - 1) // 2 + first) << 7 | draw
