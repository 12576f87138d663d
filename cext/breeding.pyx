"""The inner loops of NSGA-II. Random steps are read from tables of quantiles, 16 bits a draw."""

from libc.math cimport INFINITY
from libc.stdint cimport uint16_t
from libc.string cimport memcpy

include "random.pxi"

ctypedef const double[:, ::1] Matrix
ctypedef const double[::1] Vector
ctypedef const Py_ssize_t[::1] Indices

cdef enum:
    TABLE = 4096
    CHUNK = 256

TABLE_SIZE = TABLE


cdef int check_indices(Indices indices, Py_ssize_t limit) except -1:
    cdef Py_ssize_t i
    for i in range(indices.shape[0]):
        if not 0 <= indices[i] < limit:
            raise ValueError("an index is out of range")
    return 0


cdef inline double within(double value, double lower, double upper) noexcept nogil:
    value = value if value > lower else lower
    return value if value < upper else upper


cdef void cross(
    double* first, double* second, const double* lower, const double* upper, Py_ssize_t genes,
    const double* blends, uint64_t* state,
) noexcept nogil:
    cdef uint64_t bits
    cdef double shares[CHUNK]
    cdef double move
    cdef Py_ssize_t size, g, k
    while genes > 0:
        size = min(genes, <Py_ssize_t>CHUNK)
        for g in range((size + 3) // 4):
            bits = next_bits(state)
            for k in range(4):
                shares[4 * g + k] = blends[(bits >> (16 * k)) & (TABLE - 1)]
        for g in range(size):
            move = shares[g] * (second[g] - first[g])
            first[g] = within(first[g] + move, lower[g], upper[g])
            second[g] = within(second[g] - move, lower[g], upper[g])
        first, second, lower, upper = first + size, second + size, lower + size, upper + size
        genes -= size


cdef void mutate(
    double* child, const double* lower, const double* upper, Py_ssize_t genes,
    const double* nudges, double per_gene, uint64_t* state,
) noexcept nogil:
    # Drawing the distance to the next mutation saves a draw for every other gene.
    cdef Py_ssize_t g = -1
    cdef uint64_t bits
    cdef double gap
    while True:
        bits = next_bits(state)
        gap = log((<long long>(bits >> 16) + 0.5) / 281474976710656.0) * per_gene
        if not gap < genes - g - 1:
            return
        g += 1 + <Py_ssize_t>gap
        child[g] = within(
            child[g] + nudges[<uint16_t>bits & (TABLE - 1)] * (upper[g] - lower[g]),
            lower[g], upper[g],
        )


def breed(
    double[:, ::1] children not None, Matrix parents not None, Indices mates not None,
    Indices spans not None, Vector lower not None, Vector upper not None,
    Vector blends not None, Vector nudges not None, double crossover, double mutation,
    uint64_t key, Py_ssize_t first,
):
    """Child i starts as parents[mates[i]]; then pairs are crossed, and each child is mutated.

    Only genes within `spans` (start, stop, start, ...) change. A blend is the share of the way to
    the mate; a nudge is a share of the range. `first` numbers the first child's random stream.
    """
    cdef Py_ssize_t count = children.shape[0], genes = children.shape[1], i, k, start, size
    if count % 2 or mates.shape[0] != count or spans.shape[0] % 2:
        raise ValueError("children, mates and the ends of spans come in pairs")
    if not parents.shape[1] == lower.shape[0] == upper.shape[0] == genes:
        raise ValueError(f"expected {genes} genes")
    if blends.shape[0] != TABLE or nudges.shape[0] != TABLE or not 0 <= mutation <= 1:
        raise ValueError("the tables or the rate of mutation do not fit")
    check_indices(mates, parents.shape[0])
    check_indices(spans, genes + 1)
    cdef double per_gene = 1 / log(1 - mutation) if 1 - mutation < 1 else 0
    cdef bint crosses, mutates = 1 - mutation < 1
    cdef double* one
    cdef double* other
    cdef uint64_t state
    with nogil:
        for i in range(0, count if genes else 0, 2):
            state, one, other = stream(key, first + i), &children[i, 0], &children[i + 1, 0]
            memcpy(one, &parents[mates[i], 0], genes * sizeof(double))
            memcpy(other, &parents[mates[i + 1], 0], genes * sizeof(double))
            crosses = uniform(&state) < crossover
            for k in range(0, spans.shape[0], 2):
                start, size = spans[k], spans[k + 1] - spans[k]
                if size <= 0:
                    continue
                if crosses:
                    cross(
                        one + start, other + start, &lower[start], &upper[start], size,
                        &blends[0], &state,
                    )
                if mutates:
                    mutate(
                        one + start, &lower[start], &upper[start], size, &nudges[0], per_gene,
                        &state,
                    )
                    mutate(
                        other + start, &lower[start], &upper[start], size, &nudges[0], per_gene,
                        &state,
                    )


def largest_by_group(
    double[:, ::1] out not None, Matrix values not None, Matrix offsets not None,
    Indices chosen not None, Indices edges not None,
):
    """out[i, k] is the largest of values[i] + offsets[chosen[i]] from edges[k] to edges[k + 1]."""
    cdef Py_ssize_t count = out.shape[0], i, k, column
    cdef double largest, value
    if not values.shape[0] == chosen.shape[0] == count or offsets.shape[1] != values.shape[1]:
        raise ValueError("values, offsets and chosen do not fit")
    if edges.shape[0] != out.shape[1] + 1:
        raise ValueError("expected one more edge than there are groups")
    check_indices(chosen, offsets.shape[0])
    check_indices(edges, values.shape[1] + 1)
    with nogil:
        for i in range(count):
            for k in range(out.shape[1]):
                largest = -INFINITY
                for column in range(edges[k], edges[k + 1]):
                    value = values[i, column] + offsets[chosen[i], column]
                    largest = largest if largest > value else value
                out[i, k] = largest
