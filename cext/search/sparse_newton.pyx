"""The sparse loops of a Newton step: the chain rule, and the product G' M G on a fixed pattern.

A graph has its columns in an order in which each follows its inputs. Column `c` reads the columns
`inputs[starts[c]:starts[c + 1]]`, each with its entry of `slopes`. The caller vouches for all
indices, since checking them would take as long as these loops do.
"""

import numpy as np


def pull_back(
    const int[::1] starts, const int[::1] inputs, const double[::1] slopes, double[::1] prices
):
    """Add to each column's price, in place, what it earns through the columns that read it."""
    cdef Py_ssize_t column, edge
    with nogil:
        for column in range(prices.shape[0] - 1, -1, -1):
            for edge in range(starts[column], starts[column + 1]):
                prices[inputs[edge]] += slopes[edge] * prices[column]


def push_forward(
    const int[::1] starts, const int[::1] inputs, const double[::1] slopes, double[::1] moves
):
    """Add to each column's move, in place, those of its inputs times their slopes."""
    cdef Py_ssize_t column, edge
    with nogil:
        for column in range(moves.shape[0]):
            for edge in range(starts[column], starts[column + 1]):
                moves[column] += slopes[edge] * moves[inputs[edge]]


def jacobian_pattern(const int[::1] starts, const int[::1] inputs, int[::1] unknown, int longest):
    """Return the CSR pattern of each column's slopes in the unknowns.

    `unknown` numbers the free columns, and is -1 for the others. It is -2 for a column that must
    stay so. Any other with more than `longest` slopes is given the next number, and the columns
    that read it see only that unknown.
    """
    cdef Py_ssize_t columns = unknown.shape[0], used = 0, column, edge, entry, source, needed
    cdef int count = np.max(unknown, initial=-1) + 1, found
    cdef int[::1] first = np.zeros(columns + 1, np.intc), last_seen = np.full(columns, -1, np.intc)
    cdef int[::1] indices = np.empty(4 * columns, np.intc)
    for column in range(columns):
        needed = used + 1 + <Py_ssize_t>longest * (starts[column + 1] - starts[column])
        if needed > indices.shape[0]:
            indices = np.resize(indices, 2 * needed)
        if unknown[column] >= 0:
            indices[used] = unknown[column]
            used += 1
        for edge in range(starts[column], starts[column + 1]):
            source = inputs[edge]
            for entry in range(first[source], first[source + 1]):
                found = indices[entry] if unknown[source] < 0 else unknown[source]
                if last_seen[found] != column:
                    last_seen[found] = column
                    indices[used] = found
                    used += 1
                if unknown[source] >= 0:
                    break
        first[column + 1] = used
        if unknown[column] == -1 and used - first[column] > longest:
            unknown[column] = count
            count += 1
    return np.asarray(first), np.array(indices[:used])


def fill_jacobian(
    const int[::1] starts, const int[::1] rows_read, const double[::1] slopes,
    const int[::1] first, const int[::1] indices, double[::1] data, int[::1] place,
):
    """Work out the row of each column that has inputs, from the rows that it reads."""
    cdef Py_ssize_t column, edge, entry
    cdef double slope
    with nogil:
        for column in range(starts.shape[0] - 1):
            if starts[column] == starts[column + 1]:
                continue
            for entry in range(first[column], first[column + 1]):
                place[indices[entry]] = entry
                data[entry] = 0.0
            for edge in range(starts[column], starts[column + 1]):
                slope = slopes[edge]
                for entry in range(first[rows_read[edge]], first[rows_read[edge] + 1]):
                    data[place[indices[entry]]] += slope * data[entry]


def product_pattern(
    const int[::1] first, const int[::1] indices, const int[::1] left, const int[::1] right,
    int size,
):
    """Return the CSC pattern of the upper triangle of G' M G, and the place in it of each product.

    G has the CSR pattern `first` and `indices`. M is symmetric, and each of its terms joins a
    `left` row of G to a `right` one.
    """
    cdef Py_ssize_t term, a, b, k, column, count = 0, used = 0
    cdef int[::1] begins = np.zeros(size + 2, np.intc)
    for term in range(left.shape[0]):
        for a in range(first[left[term]], first[left[term] + 1]):
            for b in range(_partner(first, left, right, term, a), first[right[term] + 1]):
                begins[max(indices[a], indices[b]) + 2] += 1
                count += 1
    if count >= 2 ** 31:
        raise MemoryError("the Newton system is too large")
    begins = np.cumsum(begins, dtype=np.intc)
    # The products are sorted by column, and then those in the same row share a place.
    cdef int[::1] rows = np.empty(count, np.intc), places = np.empty(count, np.intc)
    cdef int[::1] place_of = np.empty(count, np.intc), in_column = np.full(size, -1, np.intc)
    cdef int[::1] indptr = np.zeros(size + 1, np.intc)
    k = 0
    for term in range(left.shape[0]):
        for a in range(first[left[term]], first[left[term] + 1]):
            for b in range(_partner(first, left, right, term, a), first[right[term] + 1]):
                column = max(indices[a], indices[b])
                places[k] = begins[column + 1]
                rows[places[k]] = min(indices[a], indices[b])
                begins[column + 1] += 1
                k += 1
    for column in range(size):
        for k in range(begins[column], begins[column + 1]):
            if in_column[rows[k]] < indptr[column]:
                in_column[rows[k]] = used
                rows[used] = rows[k]
                used += 1
            place_of[k] = in_column[rows[k]]
        indptr[column + 1] = used
    for k in range(count):
        places[k] = place_of[places[k]]
    return np.asarray(indptr), np.array(rows[:used]), np.asarray(places)


def fill_product(
    const int[::1] first, const int[::1] indices, const double[::1] data,
    const int[::1] left, const int[::1] right, const double[::1] weights,
    const int[::1] places, double[::1] product,
):
    """Work out the entries of G' M G, with these `weights` for the terms of M."""
    cdef Py_ssize_t term, a, b, k = 0, stop
    cdef double scaled
    with nogil:
        product[:] = 0.0
        for term in range(left.shape[0]):
            stop = first[right[term] + 1]
            for a in range(first[left[term]], first[left[term] + 1]):
                scaled = weights[term] * data[a]
                if left[term] == right[term]:
                    for b in range(a, stop):
                        product[places[k]] += scaled * data[b]
                        k += 1
                    continue
                for b in range(first[right[term]], stop):
                    if indices[a] == indices[b]:
                        # A term off the diagonal stands for its mirror image, which lands here too.
                        product[places[k]] += 2 * scaled * data[b]
                    else:
                        product[places[k]] += scaled * data[b]
                    k += 1


cdef inline Py_ssize_t _partner(
    const int[::1] first, const int[::1] left, const int[::1] right, Py_ssize_t term, Py_ssize_t a
) noexcept nogil:
    """Return the first entry that entry `a` is multiplied by. A square takes each pair once."""
    return a if left[term] == right[term] else first[right[term]]
