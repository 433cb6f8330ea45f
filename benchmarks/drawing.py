"""The drawing-only limit: the reference job's normals from our generator, and nothing else."""

from concurrent.futures import ThreadPoolExecutor

import numba

from fastclear.kernels.jit import kernel
from fastclear.kernels.philox import philox2
from fastclear.kernels.simd import WIDE, total, wide_floats, wide_numbers
from fastclear.kernels.variates import normal_pair, uniform

# Two factors, one for each of 16 members, and two for each pair of the average 0.8 defaulters.
NORMALS = 42


@kernel
def _draw(paths: int, key: int) -> float:
    sums = wide_floats(0)
    for path in range(0, paths, WIDE):
        for item in range(NORMALS // 2):
            radius, angle = philox2(wide_numbers() + path, item, key)
            x, y = normal_pair(uniform(radius), angle)
            sums += x + y
    return total(sums)


def draw_only(paths: int) -> None:
    threads = numba.get_num_threads()
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(_draw, [paths // threads] * threads, range(threads)))
