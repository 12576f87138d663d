# A move leads from a cell of storage before a step to a cell after it. These functions try all
# moves that have one mean level.

# Any path earns more than this, and none through a forbidden power does.
cdef double NO_PATH = -1e150


cdef enum Mode:
    # A proof works on intervals of storage.
    INTERVALS
    # An estimate works on points. If it finds no path, the limits on power and head are eased.
    POINTS
    EASED_POINTS


cdef struct Cell:
    # The cell's water is measured as a flow over the step: the least, the most, and at its point.
    double least
    double most
    double point
    double reward
    # At the source of a move this is what a path has earned. At the target, a move must beat it.
    double value
    int origin


cdef struct Work:
    Mode mode
    # Cells lie this far apart on the gauge.
    double spacing
    # An estimate changes this copy of the step's stage to suit its grid.
    Stage stage
    Cell* before
    Cell* after
    # There are so many cells before the step, and after it.
    int sources
    int targets
    int* alive
    # Only an estimate has these. They are listed in interpolation.pxi.
    double* slopes
    PowerPiece* power_pieces
    int power_count
    IntakePiece* intake_pieces
    int intake_count
    double* intake_space
    Polyline line
    Polyline tilted
    # The count of these is 0 at a plant with no units.
    Sets sets
    # The line was listed at this mean level, where the limits on head allow these outflows.
    double height
    double least_flow
    double most_flow
    # This says whether more storage always means more water, whatever evaporates from it.
    bint is_monotone


cdef struct Range:
    double least
    double most
    # The reward on intake adds this to the tilted line.
    double offset


cdef inline Range outflows(
    const Stage* stage, const Work* work, const IntakePiece* piece, const Cell* start,
    const Cell* end,
) noexcept nogil:
    """Return the outflows that the water balance allows in a move, for one piece of intake."""
    cdef double least = start.least - end.most if piece.loose else start.point - end.point
    cdef double most = start.most - end.least if piece.loose else least
    least, most = least + stage.least_other, most + stage.most_other
    if piece.slope > 0:
        most = least
    elif piece.slope < 0:
        least = most
    return Range(
        max(piece.least + least, work.least_flow), min(piece.most + most, work.most_flow),
        piece.base - piece.slope * least,
    )


cdef inline void relax_moves(
    const Stage* of_stage, const Work* of_work, const Polyline* of_line,
    const IntakePiece* of_piece, int depth, int first, int stop, bint backward,
) noexcept nogil:
    """Try every move whose two cells' depths add up to `depth`, in order of growing outflow."""
    cdef int position, i, near = 0
    # The compiler knows that no write to a cell can change these copies.
    cdef Stage stage = of_stage[0]
    cdef Work work = of_work[0]
    cdef Polyline line = of_line[0]
    cdef IntakePiece piece = of_piece[0]
    cdef const Cell* source
    cdef Cell* target
    cdef Range flows
    cdef double total, most = work.line.best + piece.base
    most += piece.slope * (piece.most if piece.slope > 0 else piece.least)
    for position in range(stop - 1, first - 1, -1):
        i = work.alive[position]
        source = work.after + depth - i if backward else work.before + i
        target = work.before + i if backward else work.after + depth - i
        if source.value + most <= target.value:
            continue
        flows = outflows(&stage, &work, &piece, work.before + i, work.after + depth - i)
        if flows.least > work.most_flow and work.is_monotone:
            break
        total = source.value + flows.offset
        if flows.least <= flows.most and total + line.best > target.value:
            total += maximum_within(&line, flows.least, flows.most, &near)
            if total > target.value:
                target.value, target.origin = total, i


cdef inline void list_intakes(
    Work* work, const Step* step, double lowest, double highest
) noexcept nogil:
    """List the pieces of the reward on intake, for the best mean level between these two."""
    cdef double* x = work.intake_space
    cdef bint loose = work.mode != POINTS
    cdef double* y = x + 2 * step.intakes
    cdef int vertices = list_intake_rewards(step, lowest, x, y)
    cdef double height = (highest if step.work_gain > 0 else lowest) - step.stage.pump_datum
    if step.stage.pump_sign:
        work.intake_count = list_pumping_pieces(
            step.stage, step.pump_gain + step.work_gain * height, x, y, vertices, loose,
            work.intake_pieces,
        )
    else:
        work.intake_count = list_intake_pieces(x, y, vertices, loose, work.intake_pieces)
