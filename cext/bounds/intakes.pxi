# These functions list what one reservoir earns in one step for the water that it takes in: from
# the plants above, and through a pump.

# Beyond the ends of its range, the reward on intake falls with this slope.
cdef double STEEP = 1e100


# An intake between `least` and `most`, that of the pump included, earns base + slope x intake.
cdef struct IntakePiece:
    double least
    double most
    double base
    double slope
    # If this is set, the storages may be anywhere in their cells, and not only at their points.
    bint loose
    # Either the pump's part of the intake varies over the piece, or the other part does.
    bint pump_varies
    # This is the part that does not.
    double held
    # In an estimate, the storage before such a piece may lie between two points of the grid.
    bint interpolates
    # The reward has these slopes below and above that piece's only intake.
    double slope_below
    double slope_above


cdef inline bint intake_needs_level(const Step* step) noexcept nogil:
    return step.backwater != NULL or step.stage.pump_sign != 0


cdef inline double drowned(const Step* step, int k, double height) noexcept nogil:
    """Return the power that the plant above loses at a knot of intake, or a negative for none."""
    if step.backwater == NULL:
        return 0.0
    return step.backwater[k] * (height - step.backwater[step.intakes + k])


cdef int list_intake_rewards(const Step* step, double lowest, double* x, double* y) noexcept nogil:
    """Set the vertices of the reward on the intake from the plants above, and return how many."""
    cdef int k, vertices = 0
    cdef double first, last = 0.0, part
    cdef const double* reward = step.intake_reward
    for k in range(step.intakes):
        first, last = last, drowned(step, k, lowest)
        if first * last < 0:
            part = first / (first - last)
            x[vertices] = step.intake[k - 1] + part * (step.intake[k] - step.intake[k - 1])
            y[vertices] = reward[k - 1] + part * (reward[k] - reward[k - 1])
            vertices += 1
        x[vertices], y[vertices] = step.intake[k], reward[k] + step.loss_gain * max(last, 0.0)
        if vertices and x[vertices] - x[vertices - 1] <= 0:
            y[vertices - 1] = max(y[vertices - 1], y[vertices])
        else:
            vertices += 1
    return vertices


cdef inline IntakePiece sloping_piece(
    double least, double most, double base, double slope, bint loose, bint pump_varies, double held
) noexcept nogil:
    return IntakePiece(least, most, base, slope, loose, pump_varies, held, False, 0.0, 0.0)


cdef inline IntakePiece flat_piece(
    double intake, double reward, double pumped, double rate, bint loose
) noexcept nogil:
    """Return a piece for one intake. If it is not loose, it interpolates."""
    return IntakePiece(
        intake + pumped, intake + pumped, reward + rate * pumped, 0.0, loose, False, pumped,
        not loose, STEEP, -STEEP,
    )


cdef int list_intake_pieces(
    const double* x, const double* y, int vertices, bint loose, IntakePiece* pieces
) noexcept nogil:
    """List the linear pieces of the reward on intake, and flat ones at some of its vertices.

    Between two cells the intake is known only to within a range. The best in any range is at one
    of its ends, which a sloping piece finds, or at a local maximum. A level piece holds its own
    ends. An estimate has a flat piece wherever the slope falls.
    """
    cdef int k, count = 0
    cdef double below, above = STEEP
    for k in range(vertices):
        below = above
        above = (y[k + 1] - y[k]) / (x[k + 1] - x[k]) if k < vertices - 1 else -STEEP
        if below > 0 > above if loose else below > above:
            pieces[count] = flat_piece(x[k], y[k], 0.0, 0.0, loose)
            pieces[count].slope_below, pieces[count].slope_above = below, above
            count += 1
        if k:
            pieces[count] = sloping_piece(
                x[k - 1], x[k], y[k] - below * x[k], below, loose, False, 0.0
            )
            count += 1
    if vertices == 1 and not loose:
        pieces[count] = sloping_piece(x[0], x[0], y[0], 0.0, False, False, 0.0)
        count += 1
    return count


cdef int list_pumping_pieces(
    const Stage* stage, double gain, const double* x, const double* y, int vertices, bint loose,
    IntakePiece* pieces,
) noexcept nogil:
    """List the pieces of the reward on an intake that includes a pump, whose flow earns `gain`.

    With each segment of the other intake, the better paid of the two is taken in first. That makes
    a concave function of two pieces, which gets a flat piece at its maximum.
    """
    cdef double rate = gain * stage.pump_sign, slope = 0.0, pumped, base
    cdef double least = stage.least_pumped if stage.pump_sign > 0 else -stage.most_pumped
    cdef double most = stage.most_pumped if stage.pump_sign > 0 else -stage.least_pumped
    cdef int k, end, held, count = 0
    for k in range(max(vertices - 1, 1)):
        end = min(k + 1, vertices - 1)
        if end > k:
            slope = (y[end] - y[k]) / (x[end] - x[k])
            pumped = most if rate > slope else least
            base = y[k] + rate * pumped - slope * (x[k] + pumped)
            pieces[count] = sloping_piece(
                x[k] + pumped, x[end] + pumped, base, slope, loose, False, pumped
            )
            count += 1
        held = k if rate > slope else end
        pieces[count] = sloping_piece(
            x[held] + least, x[held] + most, y[held] - rate * x[held], rate, loose, True, x[held]
        )
        count += 1
        if loose:
            held = end if slope > 0 else k
            pieces[count] = flat_piece(x[held], y[held], most if rate > 0 else least, rate, True)
            count += 1
    if not loose:
        for k in range(vertices):
            pieces[count] = flat_piece(x[k], y[k], least, rate, False)
            pieces[count + 1] = flat_piece(x[k], y[k], most, rate, False)
            count += 2
    return count
