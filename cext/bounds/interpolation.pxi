# These functions let an estimate's move start between two points of the grid.
#
# A pool often does best with both its intake and its outflow at a kink of their rewards. Together
# they fix the change in storage, which then joins no two points. An estimate that missed such moves
# would understate the dual function, and the search for multipliers would make use of that.

cdef inline Range exact_outflows(
    const Stage* stage, const IntakePiece* piece, const Cell* start, const Cell* end
) noexcept nogil:
    """Return the outflows that lead from one point to another, with the piece's only intake."""
    cdef double flow = piece.least + start.point - end.point
    return Range(flow + stage.least_other, flow + stage.most_other, piece.base)


cdef inline int neighbour_of(const Work* work, int i, double water) noexcept nogil:
    """Return the point on the side of point i where this water lies, or i if no path gets there."""
    cdef int other = i - 1 if water > 0 else i + 1
    if not 0 <= other < work.sources or work.before[other].value == -INFINITY:
        return i
    return other if (work.before[other].point - work.before[i].point) * water > 0 else i


cdef inline double value_beside(const Work* work, int i, double water) noexcept nogil:
    """Return about what a path has earned that holds this much more water than point i."""
    cdef const Cell* start = work.before + i
    cdef const Cell* other = work.before + neighbour_of(work, i, water)
    if other == start:
        return start.value
    return start.value + (other.value - start.value) * water / (other.point - start.point)


cdef inline double best_vertex(
    const Work* work, Range flows, int i, int* near, double* flow, double* water
) noexcept nogil:
    """Return the best total of the moves that start in cell i, with the outflow at a vertex.

    That outflow is left in `flow`. `near` keeps a vertex at which to start the next search.
    """
    cdef const Polyline* line = &work.line
    cdef const Cell* start = work.before + i
    cdef double least = max(flows.least + start.least - start.point, work.least_flow)
    cdef double most = min(flows.most + start.most - start.point, work.most_flow)
    cdef double total, low, high, at_low, at_high, best = -INFINITY
    cdef int k = near[0]
    while line.x[k] < least and k < line.count:
        k += 1
    near[0] = k
    while line.x[k] <= most:
        low = max(line.x[k] - flows.most, start.least - start.point)
        high = min(line.x[k] - flows.least, start.most - start.point)
        at_low = value_beside(work, i, low)
        at_high = value_beside(work, i, high)
        total = line.y[k] + max(at_low, at_high)
        if total > best:
            best = total
            flow[0] = line.x[k]
            water[0] = low if at_low > at_high else high
        k += 1
    return best + flows.offset


cdef inline void relax_interpolated_moves(
    const Stage* stage, const Work* work, const IntakePiece* piece, int depth, int first, int stop
) noexcept nogil:
    """Try each such move whose two cells' depths add up to `depth`, in order of growing outflow."""
    cdef int position, i, near = 0
    cdef double total, flow, water
    cdef Cell* target
    for position in range(stop - 1, first - 1, -1):
        i = work.alive[position]
        target = work.after + depth - i
        total = best_vertex(
            work, exact_outflows(stage, piece, work.before + i, target), i, &near, &flow, &water
        )
        if total > target.value:
            target.value, target.origin = total, i
        if near == work.line.count:
            break
