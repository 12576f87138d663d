# These functions let an estimate's move start between two points of the grid.
#
# A pool often does best with both its intake and its outflow at a kink of their rewards. Together
# they fix the change in storage, which then joins no two points. An estimate that missed such moves
# would understate the dual function, and the search for multipliers would make use of that.

# A move starts with so much `water` more than its point has, where a path has earned `value`.
cdef struct Start:
    double water
    double value


cdef inline bint is_corner(const Polyline* line, int k, const IntakePiece* piece) noexcept nogil:
    """Say whether outflow at vertex k and the piece's intake gain nothing by changing together."""
    cdef const double* x = line.x
    cdef const double* y = line.y
    cdef int after = min(k + 1, line.count - 1), before = max(k - 1, 0)
    return (y[after] + piece.slope_above * (x[after] - x[k]) <= y[k]) & (
        y[before] - piece.slope_below * (x[k] - x[before]) <= y[k]
    )


cdef inline int neighbour_of(const Work* work, int i, double water) noexcept nogil:
    """Return the point on the side of point i where this water lies, or i if no path gets there."""
    cdef int other = i - 1 if water > 0 else i + 1
    if not 0 <= other < work.sources or work.before[other].value == -INFINITY:
        return i
    return other if (work.before[other].point - work.before[i].point) * water > 0 else i


cdef inline void list_slopes(Work* work) noexcept nogil:
    """Set how the value before the step rises with water, from each point to the next one down."""
    cdef const Cell* cells = work.before
    cdef int i
    work.slopes[0] = 0.0
    for i in range(work.sources):
        work.slopes[i + 1] = 0.0
        if cells[i].value > -INFINITY and neighbour_of(work, i, -1.0) != i:
            work.slopes[i + 1] = (
                (cells[i].value - cells[i + 1].value) / (cells[i].point - cells[i + 1].point)
            )


cdef inline Start start_beside(const Work* work, int i, double water) noexcept nogil:
    """Return the start with this much more water than point i."""
    cdef double gained = work.slopes[i] * max(water, 0.0) + work.slopes[i + 1] * min(water, 0.0)
    return Start(water, work.before[i].value + gained)


cdef inline Start best_start(
    const Work* work, int i, const Cell* end, double drawdown
) noexcept nogil:
    """Return the best start in cell i for a move whose outflow exceeds its intake by `drawdown`.

    Its value is -inf if the water balance allows none.
    """
    cdef const Cell* cell = work.before + i
    cdef double least = max(end.point + drawdown - work.stage.most_other, cell.least)
    cdef double most = min(end.point + drawdown - work.stage.least_other, cell.most)
    if least > most:
        return Start(0.0, -INFINITY)
    cdef Start low = start_beside(work, i, least - cell.point)
    cdef Start high = start_beside(work, i, most - cell.point)
    return low if low.value > high.value else high


cdef inline void relax_interpolated_moves(
    const Work* work, const IntakePiece* piece, int depth, int first, int stop
) noexcept nogil:
    """Try each such move whose two cells' depths add up to `depth`, in order of growing outflow."""
    cdef const Polyline* line = &work.line
    cdef int k, i, position
    cdef double drawdown, total
    cdef Cell* target
    for k in range(line.count):
        if not (is_corner(line, k, piece) and work.least_flow <= line.x[k] <= work.most_flow):
            continue
        drawdown = line.x[k] - piece.least
        for position in range(stop - 1, first - 1, -1):
            i = work.alive[position]
            target = work.after + depth - i
            if work.before[i].most - target.point + work.stage.most_other < drawdown:
                # This move has too little water for any later vertex too.
                stop = position
                continue
            total = best_start(work, i, target, drawdown).value
            if total == -INFINITY:
                break
            total += line.y[k] + piece.base
            if total > target.value:
                target.value, target.origin = total, i
        if stop == first:
            return
