"""Who causes the losses, the slow way: sort every one of the twin's paths."""

import numpy as np


def tail_weights(total, confidence):
    """How much of each path lies in the tail, as a share of it. Paths that tie share equally."""
    _, level, counts = np.unique(-total.round(9), return_inverse=True, return_counts=True)
    in_tail = (1 - confidence) * len(total)
    before = np.cumsum(counts) - counts
    return (np.clip(in_tail - before, 0, counts) / counts / in_tail)[level]


def causes(twin, paths, confidence, seed=0):
    """{(arrangement, group): the value and error of its mean, and of its tail contribution}"""
    positions, defaulted = twin.draw(paths, np.random.default_rng(seed))
    groups = sorted(set(twin.group))
    summing = np.array(twin.group)[:, None] == np.array(groups)
    found = {}
    for name, cleared in twin.arrangements.items():
        left = cleared.settle(cleared.value(positions), defaulted).left_by @ summing
        tail = tail_weights(left.sum(axis=1), confidence)[:, None] * left * paths
        figures = [(x.mean(axis=0), x.std(axis=0) / np.sqrt(paths)) for x in (left, tail)]
        for n, group in enumerate(groups):
            found[name, group] = np.array(figures)[..., n]
    return found
