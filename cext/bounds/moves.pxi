# The cells of two nodes, and the moves between them at one mean level.

# Any path earns more than this, and none through a forbidden power does.
cdef double NO_PATH = -1e150


cdef enum Mode:
    # Intervals, for a proof.
    INTERVALS
    # Points, for an estimate; and the same with the limits on power and head eased.
    POINTS
    EASED_POINTS


cdef struct Cell:
    # Its water, as a flow over the step: the least, the most, and that at its point.
    double least
    double most
    double point
    double reward
    # What a path has earned at the source of a move; at the target, what a move must beat.
    double value
    int origin


cdef struct Work:
    Cell* before
    Cell* after
    int* alive
    PowerPiece* power_pieces
    int power_count
    IntakePiece* intake_pieces
    int intake_count
    double* intake_space
    Polyline line
    Polyline tilted
    # The mean level at which the line was listed, and the outflows that the head allows there.
    double height
    double least_flow
    double most_flow
    # Whether more storage always means more water, whatever evaporates from it.
    bint is_monotone


cdef struct Range:
    double least
    double most
    # What the reward on intake adds to the tilted line.
    double offset


cdef inline Range outflows(
    const Stage* stage, const Work* work, const IntakePiece* piece, const Cell* start,
    const Cell* end,
) noexcept nogil:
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
    """Every move whose two cells' depths add up to `depth`, in the order of growing outflow."""
    cdef int position, i, near = 0
    # Copies, which the compiler knows that no write to a cell can change.
    cdef Stage stage = of_stage[0]
    cdef Work work = of_work[0]
    cdef Polyline line = of_line[0]
    cdef IntakePiece piece = of_piece[0]
    cdef const Cell* source
    cdef Cell* target
    cdef Range flows
    cdef double total, most = line.best + piece.base if piece.slope == 0 else 1e300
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
    Work* work, const Step* step, double lowest, Mode mode
) noexcept nogil:
    work.intake_count = list_intake_pieces(
        step, lowest, mode != POINTS, work.intake_space, work.intake_space + 2 * step.intakes,
        work.intake_pieces,
    )
