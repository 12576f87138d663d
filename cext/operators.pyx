"""Variation operators. Each takes a `key`, from which all of its random numbers follow."""

import numpy as np

include "random.pxi"


def sample_box(
    const double[::1] lower not None, const double[::1] upper not None, Py_ssize_t count,
    uint64_t key,
):
    """Candidates drawn uniformly between the bounds."""
    if upper.shape[0] != lower.shape[0]:
        raise ValueError("the bounds differ in length")
    drawn = np.empty((count, lower.shape[0]))
    cdef double[:, ::1] out = drawn
    cdef Py_ssize_t i, g
    cdef uint64_t state
    with nogil:
        for i in range(count):
            state = stream(key, i)
            for g in range(lower.shape[0]):
                out[i, g] = lower[g] + uniform(&state) * (upper[g] - lower[g])
    return drawn


def differential_trials(
    const double[:, ::1] parents not None, const Py_ssize_t[::1] leaders not None,
    const double[::1] weight not None, const double[::1] crossover not None, uint64_t key,
):
    """Current-to-leader mutation with one difference of two others, then binomial crossover."""
    cdef Py_ssize_t count = parents.shape[0], genes = parents.shape[1]
    if count < 3 or weight.shape[0] != count or crossover.shape[0] != count:
        raise ValueError("needs three parents or more, with a weight and a crossover rate each")
    if not leaders.shape[0] or np.min(leaders) < 0 or np.max(leaders) >= count:
        raise ValueError("a leader is not among the parents")
    trials = np.empty((count, genes))
    cdef double[:, ::1] out = trials
    cdef Py_ssize_t i, g, leader, first, second, forced
    cdef double taken
    cdef uint64_t state
    with nogil:
        for i in range(count):
            state = stream(key, i)
            leader = leaders[below(&state, leaders.shape[0])]
            first = second = (i + 1 + below(&state, count - 1)) % count
            while second == first or second == i:
                second = below(&state, count)
            forced = below(&state, genes)
            for g in range(genes):
                taken = (uniform(&state) < crossover[i]) | (g == forced)
                out[i, g] = parents[i, g] + taken * weight[i] * (
                    parents[leader, g] - parents[i, g] + parents[first, g] - parents[second, g]
                )
    return trials
