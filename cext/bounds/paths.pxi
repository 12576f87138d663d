# These functions estimate a programme's best path, and leave it in the weights. They prove nothing.

cpdef enum:
    # Each refinement makes the grid this many times as fine,
    REFINEMENT_RATIO = 3
    # and has so many cells at each node.
    CELLS_AROUND_A_PATH = 6
    # Following a path through one step takes as long as so many moves.
    WORK_TO_FOLLOW = 250


cdef struct Grid:
    # At each node, the points run down the gauge from its `top` to its `bottom`.
    double* top
    double* bottom
    # The best path has this gauge there.
    double* path
    # Each node has a row of this width in the two tables.
    int width
    # A path to a point earns this total, without that point's reward, and comes from this origin.
    double* totals
    int* origins
    # Each step may gain or lose this share of a cell's water.
    double free_water


cdef struct Move:
    # A path has earned `total` after the move, and the move itself earns `reward`.
    double total
    double reward
    double outflow
    # The intake includes what the pump adds.
    double intake
    double pumped
    # The move starts with so much `water` more than the point `origin` has.
    int origin
    double water


cdef inline Move no_move(int origin) noexcept nogil:
    return Move(-INFINITY, -INFINITY, 0.0, 0.0, 0.0, origin, 0.0)


cdef double estimate_path(
    Programme programme, Work* work, const Grid* grid, double spacing, int refinements,
    Py_ssize_t* done,
) noexcept nogil:
    """Search all storages at this spacing, and then so many times more closely around the path."""
    cdef Py_ssize_t node, last = programme.gauge.shape[1] - 1
    cdef double best, width
    for node in range(programme.gauge.shape[0]):
        grid.bottom[node] = programme.gauge[node, 0]
        grid.top[node] = programme.gauge[node, last]
    work.spacing = spacing
    work.mode = POINTS
    best = find_best_path(programme, work, grid, done)
    if best == -INFINITY:
        work.mode = EASED_POINTS
        best = find_best_path(programme, work, grid, done)
        work.mode = POINTS
    cdef double refined = best
    while refinements and refined > -INFINITY:
        refinements -= 1
        work.spacing /= REFINEMENT_RATIO
        width = CELLS_AROUND_A_PATH * work.spacing
        for node in range(programme.gauge.shape[0]):
            grid.top[node] = max(grid.path[node] + width / 2, programme.gauge[node, 0] + width)
            grid.top[node] = min(grid.top[node], programme.gauge[node, last])
            grid.bottom[node] = max(grid.top[node] - width, programme.gauge[node, 0])
        refined = find_best_path(programme, work, grid, done)
        if refined > -INFINITY:
            best = refined
    return best


cdef inline int points_at(const Work* work, const Grid* grid, Py_ssize_t node) noexcept nogil:
    """Return how many points a node has. Unless its storage is fixed, both its ends are points."""
    cdef double cells = (grid.top[node] - grid.bottom[node]) / work.spacing
    return max(<int>rint(cells), <int>(cells > 1e-3)) + 1


cdef inline double gauge_at(
    const Work* work, const Grid* grid, Py_ssize_t node, int i, int count
) noexcept nogil:
    """Return the gauge of the i-th point from the top. The last one lies at the bottom."""
    return grid.bottom[node] if i and i == count - 1 else grid.top[node] - i * work.spacing


cdef double find_best_path(
    Programme programme, Work* work, const Grid* grid, Py_ssize_t* done
) noexcept nogil:
    """Return what the best path earns, or -inf, and add the work that this took to `done`."""
    cdef Py_ssize_t steps = programme.stages.shape[0], t
    cdef int i, j = 0
    cdef double best = -INFINITY
    cdef double* totals = grid.totals
    memset(totals, 0, grid.width * sizeof(double))
    for t in range(steps):
        describe_grid_step(programme, work, grid, t)
        # Short rows of moves take half as long again as those of a proof.
        done[0] += 3 * programme.relax_step(work, t, False) // 2 + WORK_TO_FOLLOW
        totals += grid.width
        for i in range(work.targets):
            grid.origins[(t + 1) * grid.width + i] = work.after[i].origin
            totals[i] = work.after[i].value if work.after[i].origin >= 0 else -INFINITY
    for i in range(work.targets):
        if totals[i] + work.after[i].reward > best:
            best, j = totals[i] + work.after[i].reward, i
    return weigh_path(programme, work, grid, j) if best > -INFINITY else best


cdef void describe_grid_step(
    Programme programme, Work* work, const Grid* grid, Py_ssize_t t
) noexcept nogil:
    """Set the cells of step t with the totals up to it, and fit its stage to the grid."""
    cdef Py_ssize_t last = programme.gauge.shape[1] - 1
    programme.describe_step(work, t, points_at(work, grid, t), points_at(work, grid, t + 1))
    describe_points(programme, work, grid, t, &programme.leaving[t, 0], work.before)
    describe_points(programme, work, grid, t + 1, &programme.arriving[t + 1, 0], work.after)
    cdef int i
    for i in range(work.sources):
        work.before[i].value = grid.totals[t * grid.width + i] + work.before[i].reward
    list_slopes(work)
    cdef double lowered = programme.gauge[t, last] - grid.top[t]
    lowered += programme.gauge[t + 1, last] - grid.top[t + 1]
    work.stage.top_height -= programme.height_per_gauge * lowered / 2
    cdef double slack = grid.free_water * work.spacing * work.stage.flow_per_gauge
    work.stage.least_other -= slack
    work.stage.most_other += slack


cdef void describe_points(
    Programme programme, const Work* work, const Grid* grid, Py_ssize_t node, const double* water,
    Cell* cells,
) noexcept nogil:
    """Set the water and the reward at each point of a node. A cell reaches half way to the next."""
    cdef const double* gauge = &programme.gauge[node, 0]
    cdef int i, k = programme.gauge.shape[1] - 2, count = points_at(work, grid, node)
    cdef double place, share, here, reward
    for i in range(count):
        place = gauge_at(work, grid, node, i, count)
        while k > 0 and gauge[k] >= place:
            k -= 1
        share = gauge[k + 1] - gauge[k]
        share = (place - gauge[k]) / share if share > 0 else 0.0
        here = between(water, k, share) * work.stage.flow_per_storage
        reward = between(&programme.on_storage[node, 0], k, share)
        cells[i] = Cell(here, here, here, reward, NO_PATH, -1)
        if i:
            place = (here + cells[i - 1].point) / 2
            cells[i].most = max(here, place)
            cells[i - 1].least = min(cells[i - 1].point, place)


cdef double weigh_path(Programme programme, Work* work, const Grid* grid, int j) noexcept nogil:
    """Follow the path back from its last point j, and return what it earns.

    It may run between the points. So it earns what a true path could, where the totals only guess.
    """
    cdef Py_ssize_t t, steps = programme.stages.shape[0]
    cdef Step step
    cdef Move move
    cdef double total = 0.0, share
    cdef int k, knots = programme.gauge.shape[1]
    grid.path[steps] = gauge_at(work, grid, steps, j, work.targets)
    for t in range(steps - 1, -1, -1):
        step = programme.step_at(t)
        describe_grid_step(programme, work, grid, t)
        programme.list_rewards(work, &step, grid.origins[(t + 1) * grid.width + j] + j, False)
        move = best_move_to(programme, work, grid, t, j, grid.path[t + 1])
        if move.total == -INFINITY:
            move = best_move_to(
                programme, work, grid, t, j, gauge_at(work, grid, t + 1, j, work.targets)
            )
        weigh_move(programme, work, &step, t, &move)
        total += move.reward
        j = move.origin
        grid.path[t] = gauge_before(work, grid, t, &move)
    for t in range(steps + 1):
        weigh(&programme.gauge[t, 0], knots, grid.path[t], &programme.at_storage[t, 0])
        k = segment_of(&programme.gauge[t, 0], knots, grid.path[t], &share)
        total += between(&programme.on_storage[t, 0], k, share)
    return total


cdef Move best_move_to(
    Programme programme, Work* work, const Grid* grid, Py_ssize_t t, int j, double gauge
) noexcept nogil:
    """Return the best move to a gauge beside point j, from near where the best move to j starts."""
    cdef int origin = grid.origins[(t + 1) * grid.width + j], i, index
    cdef Cell end = work.after[j]
    cdef double share
    cdef int k = segment_of(&programme.gauge[t + 1, 0], programme.gauge.shape[1], gauge, &share)
    end.point = between(&programme.arriving[t + 1, 0], k, share) * work.stage.flow_per_storage
    cdef Move move, best = no_move(origin)
    cdef int reach = gauge != gauge_at(work, grid, t + 1, j, work.targets)
    for i in range(max(origin - reach, 0), min(origin + reach + 1, work.sources)):
        if work.before[i].value == -INFINITY:
            continue
        for index in range(work.intake_count):
            if work.intake_pieces[index].interpolates:
                move = interpolated_move(work, work.intake_pieces + index, i, &end)
            else:
                move = exact_move(programme, work, work.intake_pieces + index, i, &end)
            if move.total > best.total:
                best = move
    return best


cdef Move exact_move(
    Programme programme, Work* work, const IntakePiece* piece, int i, const Cell* end
) noexcept nogil:
    """Return the best move from point i to `end` whose intake lies in this piece."""
    cdef const Cell* start = work.before + i
    cdef Range flows = outflows(&work.stage, work, piece, start, end)
    cdef Move move = no_move(i)
    if flows.least > flows.most:
        return move
    cdef const Polyline* line = programme.line_for(work, piece)
    cdef int near = 0
    move.reward = flows.offset + maximum_within(line, flows.least, flows.most, &near)
    move.total = start.value + move.reward
    move.outflow = best_place_within(line, flows.least, flows.most)
    if piece.slope:
        move.intake = move.outflow + (flows.offset - piece.base) / piece.slope
    else:
        move.intake = move.outflow - start.point + end.point
        move.intake -= (work.stage.least_other + work.stage.most_other) / 2
        move.intake = min(max(move.intake, piece.least), piece.most)
    move.pumped = move.intake - piece.held if piece.pump_varies else piece.held
    return move


cdef Move interpolated_move(
    const Work* work, const IntakePiece* piece, int i, const Cell* end
) noexcept nogil:
    """Return the best move from anywhere in cell i to `end`, with this piece's only intake."""
    cdef const Polyline* line = &work.line
    cdef Move best = no_move(i)
    cdef Start start
    cdef double reward
    cdef int k
    for k in range(line.count):
        if is_corner(line, k, piece) and work.least_flow <= line.x[k] <= work.most_flow:
            start = best_start(work, i, end, line.x[k] - piece.least)
            reward = line.y[k] + piece.base
            if start.value + reward > best.total:
                best = Move(
                    start.value + reward, reward, line.x[k], piece.least, piece.held, i, start.water
                )
    return best


cdef double gauge_before(
    const Work* work, const Grid* grid, Py_ssize_t t, const Move* move
) noexcept nogil:
    """Return the gauge at which a move starts."""
    cdef int i = move.origin, other = neighbour_of(work, i, move.water)
    cdef double gauge = gauge_at(work, grid, t, i, work.sources)
    if other == i:
        return gauge
    cdef double share = move.water / (work.before[other].point - work.before[i].point)
    return gauge + share * (gauge_at(work, grid, t, other, work.sources) - gauge)


cdef void weigh_move(
    Programme programme, Work* work, const Step* step, Py_ssize_t t, const Move* move
) noexcept nogil:
    """Leave the outflow, power and intake of a move in the weights."""
    cdef double intake = move.intake - move.pumped
    cdef double share, loss, pumped = move.pumped * step.stage.pump_sign
    programme.at_step[t, PUMPED] = pumped
    programme.at_step[t, PUMP_WORK] = pumped * (work.height - step.stage.pump_datum)
    weigh(step.flow, step.flows, move.outflow, &programme.at_flow[t, 0])
    weigh(step.intake, step.intakes, intake, &programme.at_intake[t, 0])
    weigh_power(programme, work, step[0], t, move.outflow)
    cdef int k = segment_of(step.intake, step.intakes, intake, &share)
    loss = drowned(step, k, work.height)
    loss += share * (drowned(step, k + 1, work.height) - loss)
    programme.at_step[t, LOSS] = max(loss, 0.0)


cdef void weigh_power(
    Programme programme, Work* work, Step step, Py_ssize_t t, double flow
) noexcept nogil:
    """Find the running set, the power and the head value of a move with this outflow."""
    cdef Sets* sets = &work.sets
    cdef const PowerPiece* pieces = work.power_pieces
    cdef int chosen = -1, count = work.power_count
    if sets.table != NULL:
        chosen = best_set_for_flow(sets, &step, work.height, flow)
        if chosen < 0:
            return
        step = step_of_set(sets, &step, band_of(sets, work.height), chosen)
        pieces, count = sets.pieces + chosen * sets.most_pieces, sets.piece_count[chosen]
    cdef double share, ceiling = ceiling_at(&step, work.height, flow)
    cdef const PowerPiece* reached = piece_under(pieces, count, ceiling)
    cdef double power = max(ceiling, reached.start) if reached.slope else reached.held
    weigh(step.power, step.powers, power, &programme.at_power[t, 0])
    cdef int k = segment_of(step.flow, step.flows, flow, &share)
    cdef double per_metre = between(step.per_metre, k, share)
    programme.at_step[t, CEILING] = ceiling
    programme.at_step[t, HEAD_VALUE] = (reached.least_slope + step.ceiling_gain) * per_metre
    if sets.count:
        if sets.table == NULL:
            chosen = best_set_for_power(sets, power - 1e-8, power + 1e-8)
        weigh_units(sets, chosen, &programme.at_step[t, FIRST_UNIT])
