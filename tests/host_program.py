"""Someone else's program, which calls fastclear from threads and child processes.

Run by runtime/test_hosted.py. With the argument `busy`, it has parallel Numba code of its own.
"""

import multiprocessing
import os
import pickle
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numba
import numpy as np
from markets import reference

from fastclear.questions.losses.sample import sample_paths


def answer(seed, threads=2):
    return sample_paths(reference(6), 70_000, seed=seed, threads=threads).tables


@numba.njit(parallel=True)
def own_work(count):
    total = 0
    for i in numba.prange(count):
        total += i % 3
    return total


def global_state():
    return (
        pickle.dumps(np.random.get_state()),
        np.geterr(),
        np.get_printoptions(),
        {name: value for name, value in vars(numba.config).items() if name.isupper()},
        dict(os.environ),
        multiprocessing.get_start_method(allow_none=True),
    )


def in_children(method, seeds):
    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        return list(pool.map(answer, seeds))


def main(busy, spawn):
    stop, seeds = threading.Event(), range(4)

    def keep(work):
        while not stop.is_set():
            work()

    if busy:
        numba.set_num_threads(1)
        own_work(10)
    before = global_state()
    # Even the very first calls, which load the kernels, are made at once.
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(answer, seeds))
    right = [answer(seed, threads=1) for seed in seeds]
    assert together == right
    assert answer(0) == right[0]
    assert global_state() == before
    assert numba.get_num_threads() == (1 if busy else numba.config.NUMBA_NUM_THREADS)

    # Children are forked while another thread is at work.
    with ThreadPoolExecutor(1) as pool:
        work = pool.submit(keep, (lambda: own_work(10**6)) if busy else (lambda: answer(9)))
        try:
            assert answer(1) == right[1]
            for seed in seeds:
                assert in_children("fork", [seed]) == [right[seed]]
            if not (child := os.fork()):
                os._exit(answer(2) != right[2])
            assert os.waitpid(child, 0)[1] == 0
        finally:
            stop.set()
        work.result()
    if spawn:
        assert in_children("spawn", seeds) == right
    assert answer(3) == right[3]
    print(numba.threading_layer())


if __name__ == "__main__":
    main("busy" in sys.argv, "spawn" in sys.argv)
