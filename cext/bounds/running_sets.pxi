# A running set says how many units of each group run. These functions list what a plant earns in
# one step with the best of its sets. solvers/bounds/lagrangian/running_sets.py builds the tables.

# Mirrors the states in running_sets.py.
cdef enum:
    STOPPED
    FREE
    RUNNING

cdef enum:
    # Each set has this many rows in a band: flow, power at the band's bottom and top, and slope.
    ROWS_OF_A_SET = 4


cdef struct Sets:
    int count, groups, units, bands, knots
    const int* sizes
    const int* first_unit
    double lowest, band_depth
    # An estimate interpolates between lines that are this many bands apart.
    int stride
    # The rest is of one step. `table` is NULL if the units only share out the plant's power.
    const double* table
    const double* limits
    # The units that may run are ranked within each group, and the first n of them earn sums[n].
    int* ranked
    double* sums
    double* gain
    # By segment of power, the best set that reaches it earns this.
    double* segment_gain
    PowerPiece* pieces
    int* piece_count
    int most_pieces
    const double* zeros
    Stage stage
    # Each of these lines has room for `room` vertices, and `aligned` for four times as many.
    int room
    Polyline single, envelope, spare, above, below, aligned
    double* aligned_below
    # The lines `above` and `below` enclose this stretch of bands, or none if it is negative.
    int stretch
    Py_ssize_t done


@cython.final
cdef class RunningSets:
    """This holds the sets of one plant, with their limits in each step of one season.

    `sizes` is by set and group, `limits` by step and set, and `table` by kind, band and set.
    """

    cdef const int[:, ::1] sizes
    cdef const int[::1] first_unit, kind
    cdef const unsigned char[:, ::1] state
    cdef const double[:, :, ::1] limits
    cdef const double[:, :, :, :, ::1] table
    cdef double lowest, band_depth
    cdef int stride

    def __cinit__(
        self, *, sizes, first_unit, state, limits, kind, table, lowest, band_depth, stride
    ):
        if (
            len(first_unit) != sizes.shape[1] + 1 or not sizes.size
            or (first_unit[0], first_unit[sizes.shape[1]]) != (0, state.shape[1])
            or not ((0 <= sizes) & (sizes <= np.diff(first_unit))).all()
            or (limits.shape, len(kind)) != ((len(state), len(sizes), 2), len(state))
            or table.shape[2:4] != (len(sizes), ROWS_OF_A_SET)
            or min(table.shape[1], table.shape[4] - 1, stride) < 1 or not band_depth > 0
            or len(table) and not 0 <= kind.min() <= kind.max() < len(table)
            or not np.isfinite(table).all()
        ):
            raise ValueError("the running sets do not fit together")
        self.sizes, self.first_unit, self.state, self.limits = sizes, first_unit, state, limits
        self.kind, self.table = kind, table
        self.lowest, self.band_depth, self.stride = lowest, band_depth, stride

    cdef int room(self, int pieces, int flows) noexcept nogil:
        """Return the vertices that a line may need. An envelope of sets seldom has half as many."""
        if not self.table.shape[0]:
            return 0
        return self.table.shape[4] * (2 * pieces + 1 + self.sizes.shape[0]) + 2 * flows + 16

    cdef Py_ssize_t space(self, int pieces, int flows) noexcept nogil:
        """Return the bytes that `lay_out` takes."""
        cdef Py_ssize_t sets = self.sizes.shape[0], units = self.state.shape[1]
        return sets * pieces * sizeof(PowerPiece) + sizeof(double) * (
            3 * units + 2 * sets + pieces + self.table.shape[4] + 27 * self.room(pieces, flows)
        )

    cdef void lay_out(self, Sets* sets, void* space, int pieces, int flows) noexcept nogil:
        sets.count, sets.groups = self.sizes.shape[0], self.sizes.shape[1]
        sets.units, sets.bands = self.state.shape[1], self.table.shape[1]
        sets.knots, sets.most_pieces = self.table.shape[4], pieces
        sets.sizes, sets.first_unit = &self.sizes[0, 0], &self.first_unit[0]
        sets.lowest, sets.band_depth, sets.stride = self.lowest, self.band_depth, self.stride
        sets.room = self.room(pieces, flows)
        sets.pieces = <PowerPiece*>space
        sets.sums = <double*>(sets.pieces + sets.count * pieces)
        sets.gain = sets.sums + 2 * sets.units
        sets.segment_gain = sets.gain + sets.count
        cdef double* free = sets.segment_gain + pieces
        sets.zeros = <double*>memset(free, 0, sets.knots * sizeof(double))
        free = place_line(&sets.single, free + sets.knots, sets.room)
        free = place_line(&sets.envelope, free, sets.room)
        free = place_line(&sets.spare, free, sets.room)
        free = place_line(&sets.above, free, sets.room)
        free = place_line(&sets.below, free, sets.room)
        sets.aligned.x, sets.aligned.y = free, free + 4 * sets.room
        sets.aligned_below = free + 8 * sets.room
        sets.ranked = <int*>(free + 12 * sets.room)
        sets.piece_count = sets.ranked + sets.units

    cdef void describe(self, Sets* sets, const Step* step, Py_ssize_t t) noexcept nogil:
        """Set what each set earns for its units in step t, and its reward by power."""
        cdef int m
        sets.limits, sets.stretch, sets.done = &self.limits[t, 0, 0], -2, 8 * sets.count
        sets.table = &self.table[self.kind[t], 0, 0, 0, 0] if self.table.shape[0] else NULL
        price_sets(sets, &self.state[t, 0], step.unit_gain)
        if sets.table == NULL:
            price_segments(sets, step)
            return
        for m in range(sets.count):
            if sets.gain[m] > FORBIDDEN:
                sets.piece_count[m] = list_power_pieces(
                    step, sets.pieces + m * sets.most_pieces, sets.limits[2 * m],
                    sets.limits[2 * m + 1], sets.gain[m], NULL,
                )


cdef inline double* place_line(Polyline* line, double* free, int room) noexcept nogil:
    """Give a line room for its vertices and slopes, and return the space that follows."""
    line.x, line.y, line.slope = free, free + room, free + 2 * room
    return free + 3 * room


cdef void price_sets(Sets* sets, const unsigned char* state, const double* gain) noexcept nogil:
    """Give each set the units that must run, and then the best paid of those that may."""
    cdef int group, unit, place, running, count, m, n
    cdef int* ranked
    cdef double* sums
    memset(sets.gain, 0, sets.count * sizeof(double))
    for group in range(sets.groups):
        ranked = sets.ranked + sets.first_unit[group]
        sums = sets.sums + sets.first_unit[group] + group
        running = count = 0
        for unit in range(sets.first_unit[group], sets.first_unit[group + 1]):
            if state[unit] == STOPPED:
                continue
            place = count
            while place > running and (
                state[unit] == RUNNING or gain[unit] > gain[ranked[place - 1]]
            ):
                ranked[place] = ranked[place - 1]
                place -= 1
            ranked[place] = unit
            running += state[unit] == RUNNING
            count += 1
        sums[0] = 0.0
        for n in range(count):
            sums[n + 1] = sums[n] + gain[ranked[n]]
        for m in range(sets.count):
            n = sets.sizes[m * sets.groups + group]
            sets.gain[m] = sets.gain[m] + sums[n] if running <= n <= count else -INFINITY


cdef int best_set_for_power(const Sets* sets, double least, double most) noexcept nogil:
    """Return the best paid set that can give some power in this range, or -1 if none can."""
    cdef int m, chosen = -1
    cdef double best = FORBIDDEN
    for m in range(sets.count):
        if sets.gain[m] > best and sets.limits[2 * m] < most and sets.limits[2 * m + 1] > least:
            chosen, best = m, sets.gain[m]
    return chosen


cdef void price_segments(Sets* sets, const Step* step) noexcept nogil:
    """Credit each segment of power with the best set whose range overlaps it."""
    cdef int k, m
    for k in range(step.powers - 1):
        m = best_set_for_power(sets, step.power[k], step.power[k + 1])
        sets.segment_gain[k] = sets.gain[m] if m >= 0 else FORBIDDEN


cdef inline int band_of(const Sets* sets, double height) noexcept nogil:
    cdef double position = (height - sets.lowest) / sets.band_depth
    return <int>min(position, sets.bands - 1.0) if position > 0 else 0


cdef inline Step step_of_set(Sets* sets, const Step* plant, int band, int m) noexcept nogil:
    """Return the step with the surface of one set in one band, and no reward on outflow."""
    cdef Step step = plant[0]
    sets.stage.first_height = sets.lowest + band * sets.band_depth
    sets.stage.per_height = 1 / sets.band_depth
    step.stage, step.flows, step.heights, step.flow_reward = &sets.stage, sets.knots, 2, sets.zeros
    step.flow = sets.table + (band * sets.count + m) * ROWS_OF_A_SET * sets.knots
    step.surface, step.per_metre = step.flow + sets.knots, step.flow + 3 * sets.knots
    return step


cdef void list_set_rewards(
    Sets* sets, const Step* plant, double height, double fall, double added, Polyline* line
) noexcept nogil:
    """Set `line` to the reward by outflow of the best set, for mean levels down to `fall` lower.

    Each band that those levels touch has its own tables, so the line is the highest of them all.
    """
    cdef int band, m, first = band_of(sets, height - fall), last = band_of(sets, height)
    cdef double top, bottom, left = plant.flow[0] - 1, right = plant.flow[plant.flows - 1] + 1
    cdef Step step
    cdef Polyline listed
    cdef Polyline* single = &sets.single
    sets.envelope.count = 0
    extend(&sets.envelope, left, FORBIDDEN, right, FORBIDDEN, 0.0)
    for band in range(first, last + 1):
        top = height if band == last else sets.lowest + (band + 1) * sets.band_depth
        bottom = height - fall if band == first else sets.lowest + band * sets.band_depth
        for m in range(sets.count):
            step = step_of_set(sets, plant, band, m)
            if sets.gain[m] <= FORBIDDEN or step.flow[0] >= right:
                continue
            # The set's line is forbidden up to its least flow, and level beyond its last knot.
            listed.x, listed.y = single.x + 2, single.y + 2
            list_flow_rewards(
                &step, sets.pieces + m * sets.most_pieces, sets.piece_count[m], top, top - bottom,
                added + plant.height_gain * (height - top), &listed,
            )
            single.x[0], single.y[0] = min(left, listed.x[0]), FORBIDDEN
            single.x[1], single.y[1] = listed.x[0], FORBIDDEN
            single.count = listed.count + 2
            add_vertex(single, max(right, listed.x[listed.count - 1]), listed.y[listed.count - 1])
            set_slopes(single)
            set_to_higher(&sets.spare, &sets.envelope, single, sets.room - 2 * plant.flows - 2)
            sets.envelope, sets.spare = sets.spare, sets.envelope
            sets.done += 5 * single.count + 3 * sets.envelope.count
    set_to_sum(line, &sets.envelope, plant.flow, plant.flow_reward, plant.flows)


cdef void guess_set_rewards(
    Sets* sets, const Step* plant, double height, double added, Polyline* line
) noexcept nogil:
    """Set `line` to about the reward of the best set, from lines at two heights around this one."""
    cdef int k, stretch = band_of(sets, height) // sets.stride
    cdef double bottom = sets.lowest + stretch * sets.stride * sets.band_depth
    cdef double top = sets.lowest + min((stretch + 1) * sets.stride, sets.bands) * sets.band_depth
    if stretch != sets.stretch:
        if stretch == sets.stretch - 1:
            sets.above, sets.below = sets.below, sets.above
        else:
            list_set_rewards(sets, plant, top, 0.0, 0.0, &sets.above)
            set_slopes(&sets.above)
        list_set_rewards(sets, plant, bottom, 0.0, 0.0, &sets.below)
        set_slopes(&sets.below)
        align(&sets.above, &sets.below, &sets.aligned, sets.aligned_below)
        sets.stretch = stretch
    cdef double share = min(max((height - bottom) / (top - bottom), 1e-9), 1 - 1e-9)
    line.count = sets.aligned.count
    for k in range(line.count):
        line.x[k] = sets.aligned.x[k]
        line.y[k] = share * sets.aligned.y[k] + (1 - share) * sets.aligned_below[k] + added


cdef int best_set_for_flow(
    Sets* sets, const Step* plant, double height, double flow
) noexcept nogil:
    """Return the set that earns the most at this mean level and outflow, or -1 if none can run."""
    cdef int m, chosen = -1, band = band_of(sets, height)
    cdef double best = FORBIDDEN, ceiling, value
    cdef Step step
    for m in range(sets.count):
        step = step_of_set(sets, plant, band, m)
        if sets.gain[m] > FORBIDDEN and flow >= step.flow[0]:
            ceiling = ceiling_at(&step, height, flow)
            value = earned(
                piece_under(sets.pieces + m * sets.most_pieces, sets.piece_count[m], ceiling),
                ceiling,
            )
            if value > best:
                chosen, best = m, value
    return chosen


cdef void weigh_units(const Sets* sets, int m, double* weights) noexcept nogil:
    """Give a weight of 1 to each unit that runs in set m, and of 0 to the others."""
    cdef int group, n
    memset(weights, 0, sets.units * sizeof(double))
    if m < 0:
        return
    for group in range(sets.groups):
        for n in range(sets.sizes[m * sets.groups + group]):
            weights[sets.ranked[sets.first_unit[group] + n]] = 1.0
