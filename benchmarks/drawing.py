"""The drawing-only limit: the reference job's normals from our generator, and nothing else."""

from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

from fastclear.kernels.random.philox import philox2
from fastclear.kernels.random.variates import to_normals
from fastclear.runtime.jit import kernel
from fastclear.runtime.records import Array, aligned
from fastclear.runtime.simd import WIDE, floats, from_bits, load, store, total, wide_numbers

# Two factors, one for each of 16 members, and two for each pair of the average 0.8 defaulters.
NORMALS = 42


@kernel
def _draw(paths: int, key: int, words: Array) -> float:
    """The engine's own loops, on 64 paths at a time."""
    sums, second = floats(0), len(words) // 2
    for path in range(0, paths, WIDE):
        for at in range(0, second, WIDE):
            radius, angle = philox2(path, wide_numbers() + at, key)
            store(words, at, from_bits(radius))
            store(words, second + at, from_bits(angle))
        to_normals(words, 0, second, second)
        sums += load(words, 0)
    return total(sums)


def draw_only(paths: int) -> None:
    threads = numba.get_num_threads()

    def work(key: int) -> float:
        return float(_draw(paths // threads, key, aligned(WIDE * NORMALS, np.float32)))

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, range(threads)))
