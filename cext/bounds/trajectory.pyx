"""A dynamic programme over intervals of one reservoir's storage.

A move between two cells is credited with their highest levels and with the best outflow that they
allow, so no schedule within a path of cells earns more than that path. The argument is in
docs/background/proofs.md.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, rint
from libc.stdlib cimport free, malloc
from libc.string cimport memset

import numpy as np

# Mirrors STAGE in solvers/bounds/lagrangian/programmes.py.
cdef packed struct Stage:
    # This is the mean level between the two top cells. The true one may differ by the error.
    double top_height
    double height_error
    # The heights of the power surface start here, and `per_height` is one over their spacing.
    double first_height
    double per_height
    double flow_per_storage
    # outflow = intake + (leaving - arriving) x flow_per_storage + a flow in this range.
    double least_other
    double most_other
    # A unit of the gauge holds about this much water, as a flow over the step.
    double flow_per_gauge
    # A pump's flow, times the sign, adds to the intake. With no pump the sign is 0.
    double least_pumped
    double most_pumped
    double pump_sign
    double pump_datum

# These are the places in a step's rewards. They mirror solvers/bounds/lagrangian/tables.py.
cdef enum:
    CEILING
    LOSS
    HEAD_VALUE
    PUMPED
    PUMP_WORK
    FIRST_UNIT

include "knots.pxi"
include "polyline.pxi"
include "envelope.pxi"
include "step_rewards.pxi"
include "intakes.pxi"
include "running_sets.pxi"
include "moves.pxi"
include "interpolation.pxi"


@cython.final
cdef class Programme:
    """A programme covers one reservoir in one season. Tables have a row for each step or node.

    Node 0 is the start. `rewards` and `weights` each hold five tables that the caller keeps: by
    storage, outflow, power and intake; and then the other figures of each step.
    """

    cdef const Stage[::1] stages
    cdef double height_per_gauge
    cdef const double[:, ::1] gauge, arriving, leaving, flow, power, intake, per_metre
    cdef const double[:, :, ::1] surface, level_limits, backwater
    cdef const unsigned char[:, ::1] allowed
    cdef const double[:, ::1] on_storage, on_flow, on_power, on_intake, on_step
    cdef double[:, ::1] at_storage, at_flow, at_power, at_intake, at_step
    cdef RunningSets sets
    cdef bint is_monotone
    cdef readonly double span

    def __cinit__(
        self, *, stages, height_per_gauge, gauge, arriving, leaving, flow, surface, level_limits,
        power, allowed, intake, backwater, rewards, weights, RunningSets sets=None,
    ):
        steps, knots = len(stages), (gauge, flow, power, intake)
        units = 0 if sets is None else sets.state.shape[1]
        per_step = max(FIRST_UNIT + units, rewards[4].shape[1])
        shapes = [table.shape for table in knots] + [(steps, per_step)]
        if (
            [shape[0] for shape in shapes] != [steps + 1] + [steps] * 4
            or min([steps + 1, surface.shape[1]] + [shape[1] for shape in shapes]) < 2
            or any([[table.shape for table in each] != shapes for each in (rewards, weights)])
            or (arriving.shape, leaving.shape, allowed.shape) != (shapes[0], shapes[0], shapes[2])
            or surface.shape[::2] != flow.shape
            or level_limits.shape not in [(rows, 2, flow.shape[1]) for rows in (0, steps)]
            or backwater.shape not in [(rows, 2, intake.shape[1]) for rows in (0, steps)]
            or not all([np.isfinite(t).all() for t in (*knots, arriving, leaving, surface)])
            or sets is not None and sets.state.shape[0] != steps
            or any([(np.diff(table) < 0).any() for table in knots])
        ):
            raise ValueError("the stages and tables do not fit together")
        self.stages, self.height_per_gauge, self.allowed = stages, height_per_gauge, allowed
        self.gauge, self.flow, self.power, self.intake = knots
        self.arriving, self.leaving, self.sets = arriving, leaving, sets
        self.surface, self.level_limits, self.backwater = surface, level_limits, backwater
        self.on_storage, self.on_flow, self.on_power, self.on_intake, self.on_step = rewards
        self.at_storage, self.at_flow, self.at_power, self.at_intake, self.at_step = weights
        self.is_monotone = min(np.diff(arriving).min(), np.diff(leaving).min()) >= 0
        rises = np.diff(surface, axis=1).min(axis=1).clip(0, None)
        self.per_metre = rises * stages["per_height"][:, None]
        self.span = max(np.ptp(gauge, axis=1).max(), 1e-6)

    def estimate(self, int intervals, int refinements, double free_water):
        """Return about the most that a path earns on a grid of points, and the work done.

        Each refinement searches again around the path, on a finer grid. Each step may gain or lose
        `free_water`, as a share of a cell. This proves nothing. The path is left in the weights,
        which do not change if there is none.
        """
        if not 0 < intervals < 2**20:
            raise ValueError("the intervals do not fit")
        cdef Py_ssize_t done = 0, nodes = self.gauge.shape[0]
        cdef Grid grid
        grid.width = max(intervals, CELLS_AROUND_A_PATH) + 2
        grid.free_water = free_water
        cdef double[:, ::1] totals = np.empty((nodes, grid.width))
        cdef int[:, ::1] origins = np.empty((nodes, grid.width), np.intc)
        cdef double[:, ::1] by_node = np.empty((3, nodes))
        grid.totals, grid.origins = &totals[0, 0], &origins[0, 0]
        grid.top, grid.bottom, grid.path = &by_node[0, 0], &by_node[1, 0], &by_node[2, 0]
        cdef Work work
        cdef double best
        cdef void* space = self.allocate(&work, grid.width)
        with nogil:
            best = estimate_path(self, &work, &grid, self.span / intervals, refinements, &done)
        free(space)
        return best, done

    def sweep(
        self, double spacing, const Py_ssize_t[::1] starts not None, double[::1] totals not None,
        const double[::1] needed not None, bint backward, Py_ssize_t first, Py_ssize_t stop,
    ):
        """Carry `totals` over steps `first` up to `stop`, and return the work that this took.

        The cells of node t are `starts[t]` up to `starts[t + 1]`, from the top down. A total is
        the most that is earned on the way to a cell, without that cell's own reward. It becomes
        -inf unless it passes `needed` with that reward. The last node's totals include it.
        """
        cdef Py_ssize_t steps = self.stages.shape[0], position, t, source, target, done = 0
        counts = np.diff(starts)
        if (
            starts.shape[0] != steps + 2 or not 0 <= first < stop <= steps
            or (starts[0], starts[steps + 1], needed.shape[0]) != (0, *[totals.shape[0]] * 2)
            or not 0 < counts.min() <= counts.max() < 2**28
        ):
            raise ValueError("the intervals do not fit")
        cdef Work work
        cdef void* space = self.allocate(&work, counts.max())
        cdef Cell* sources = work.after if backward else work.before
        cdef Cell* targets = work.before if backward else work.after
        cdef int i, before, after
        cdef double scale
        work.mode = INTERVALS
        work.spacing = spacing
        with nogil:
            for position in range(first, stop):
                t = steps - 1 - position if backward else position
                source, target = starts[t + backward], starts[t + 1 - backward]
                before, after = starts[t + 1] - starts[t], starts[t + 2] - starts[t + 1]
                scale = self.stages[t].flow_per_storage
                self.describe_intervals(t, &self.leaving[t, 0], scale, spacing, work.before, before)
                self.describe_intervals(
                    t + 1, &self.arriving[t + 1, 0], scale, spacing, work.after, after
                )
                self.describe_step(&work, t, before, after)
                for i in range(after if backward else before):
                    sources[i].value = totals[source + i] + sources[i].reward
                for i in range(before if backward else after):
                    targets[i].value = max(needed[target + i] - targets[i].reward, NO_PATH)
                done += self.relax_step(&work, t, backward)
                for i in range(before if backward else after):
                    totals[target + i] = targets[i].value if targets[i].origin >= 0 else -INFINITY
                    if position == steps - 1:
                        totals[target + i] += targets[i].reward
        free(space)
        return done

    cdef void* allocate(self, Work* work, Py_ssize_t cells) except NULL:
        """Lay out `work` for this many cells in one allocation, which the caller must free."""
        cdef Py_ssize_t pieces = 3 * self.power.shape[1] + 2, intakes = 8 * self.intake.shape[1]
        cdef Py_ssize_t vertices = self.flow.shape[1] * (2 * pieces + 1) + 1, of_sets = 0
        if self.sets is not None:
            of_sets = self.sets.space(pieces, self.flow.shape[1])
            vertices += 4 * self.sets.room(pieces, self.flow.shape[1])
        cdef char* space = <char*>malloc(
            of_sets + cells * (2 * sizeof(Cell) + sizeof(int)) + pieces * sizeof(PowerPiece)
            + intakes * sizeof(IntakePiece) + (intakes + 9 * vertices + cells + 1) * sizeof(double)
        )
        if space == NULL:
            raise MemoryError
        work.sets.count, work.sets.table, work.sets.done = 0, NULL, 0
        if self.sets is not None:
            self.sets.lay_out(&work.sets, space, pieces, self.flow.shape[1])
        work.before, work.is_monotone = <Cell*>(space + of_sets), self.is_monotone
        work.after = work.before + cells
        work.power_pieces = <PowerPiece*>(work.after + cells)
        work.intake_pieces = <IntakePiece*>(work.power_pieces + pieces)
        work.intake_space = <double*>(work.intake_pieces + intakes)
        cdef double* x = work.intake_space + intakes
        cdef Polyline* line
        cdef int which
        work.line.x = x
        for which in range(2):
            line = &work.tilted if which else &work.line
            line.y, line.slope = x + vertices, x + 2 * vertices
            line.rising, line.falling = x + 3 * vertices, x + 4 * vertices
            x += 4 * vertices
        work.slopes = x + vertices
        work.alive = <int*>(work.slopes + cells + 1)
        return space

    cdef Step step_at(self, Py_ssize_t t) noexcept nogil:
        cdef Step step
        step.stage, step.surface = &self.stages[t], &self.surface[t, 0, 0]
        step.flows, step.heights = self.flow.shape[1], self.surface.shape[1]
        step.powers, step.intakes = self.power.shape[1], self.intake.shape[1]
        step.flow, step.flow_reward = &self.flow[t, 0], &self.on_flow[t, 0]
        step.power, step.power_reward = &self.power[t, 0], &self.on_power[t, 0]
        step.intake, step.intake_reward = &self.intake[t, 0], &self.on_intake[t, 0]
        step.height_gain, step.per_metre = self.on_step[t, HEAD_VALUE], &self.per_metre[t, 0]
        step.allowed, step.unit_gain = &self.allowed[t, 0], &self.on_step[t, 0] + FIRST_UNIT
        step.level_limits = &self.level_limits[t, 0, 0] if self.level_limits.shape[0] else NULL
        step.ceiling_gain, step.loss_gain = self.on_step[t, CEILING], self.on_step[t, LOSS]
        step.pump_gain, step.work_gain = self.on_step[t, PUMPED], self.on_step[t, PUMP_WORK]
        step.backwater = &self.backwater[t, 0, 0] if self.backwater.shape[0] else NULL
        return step

    cdef void describe_intervals(
        self, Py_ssize_t node, const double* water, double scale, double spacing, Cell* cells,
        int count,
    ) noexcept nogil:
        """Set each cell's range of water and its reward. The last cell takes all that is left.

        The reward is the highest anywhere in the cell, so that it understates none.
        """
        cdef const double* gauge = &self.gauge[node, 0]
        cdef const double* rewards = &self.on_storage[node, 0]
        cdef int last = self.gauge.shape[1] - 1, k = last - 1, i
        cdef double here = water[last], reward = rewards[last], least, most, best, edge, share
        for i in range(count):
            least, most, best = here, here, reward
            edge = gauge[last] - (i + 1.0) * spacing if i < count - 1 else -INFINITY
            while k >= 0 and gauge[k] >= edge:
                here, reward = water[k], rewards[k]
                least, most, best = min(least, here), max(most, here), max(best, reward)
                k -= 1
            if k >= 0:
                share = (edge - gauge[k]) / (gauge[k + 1] - gauge[k])
                here, reward = between(water, k, share), between(rewards, k, share)
                least, most, best = min(least, here), max(most, here), max(best, reward)
            cells[i] = Cell(least * scale, most * scale, 0.0, best, NO_PATH, -1)

    cdef void describe_step(self, Work* work, Py_ssize_t t, int before, int after) noexcept nogil:
        """Set what all the moves of step t share. It has so many cells `before` and `after` it."""
        cdef Step step = self.step_at(t)
        work.stage = step.stage[0]
        work.sources = before
        work.targets = after
        cdef const double* segment_gain = NULL
        if work.sets.count:
            self.sets.describe(&work.sets, &step, t)
            segment_gain = work.sets.segment_gain
        if work.sets.table == NULL:
            work.power_count = list_power_pieces(
                &step, work.power_pieces, -INFINITY, INFINITY, 0.0, segment_gain
            )
        if not intake_needs_level(&step):
            list_intakes(work, &step, 0.0, 0.0)

    cdef inline void list_rewards(
        self, Work* work, const Step* step, int depth, bint may_guess
    ) noexcept nogil:
        """List the rewards of all moves whose two cells' depths add up to `depth`.

        These moves have the same mean level. With `may_guess`, the rewards may be interpolated.
        """
        cdef double fall = work.spacing * self.height_per_gauge
        cdef double highest = work.stage.top_height - depth * fall / 2, lowest = highest
        if work.mode == INTERVALS:
            highest += step.stage.height_error
            lowest -= fall + step.stage.height_error
        elif work.mode == EASED_POINTS:
            highest, lowest = highest + fall, lowest - fall
        work.height = highest
        cdef double added = depth * fall / 2 * step.height_gain
        if work.mode != INTERVALS:
            added = (step.stage.top_height - highest) * step.height_gain
            fall = 0.0
        if work.sets.table == NULL:
            list_flow_rewards(
                step, work.power_pieces, work.power_count, highest, fall, added, &work.line
            )
        elif may_guess:
            guess_set_rewards(&work.sets, step, highest, added, &work.line)
        else:
            list_set_rewards(&work.sets, step, highest, fall, added, &work.line)
        finish(&work.line)
        if intake_needs_level(step):
            list_intakes(work, step, lowest, highest)
        work.least_flow, work.most_flow = step.flow[0], step.flow[step.flows - 1]
        if step.level_limits != NULL:
            limit_by_head(step, lowest, highest, &work.least_flow, &work.most_flow)

    cdef inline const Polyline* line_for(self, Work* work, const IntakePiece* piece) noexcept nogil:
        """Return the reward by outflow, tilted by what this piece pays for the intake."""
        if piece.slope == 0:
            return &work.line
        tilt(&work.line, piece.slope, &work.tilted)
        return &work.tilted

    cdef Py_ssize_t relax_step(self, Work* work, Py_ssize_t t, bint backward) noexcept nogil:
        """Try every move between two cells with finite values, and return the work in moves."""
        cdef Step step = self.step_at(t)
        cdef int before = work.sources, after = work.targets
        cdef int i, index, depth, alive = 0, highest = 0, lowest = after - 1, first = 0, stop = 0
        cdef Py_ssize_t done = 6 * (before + after) + 2 * step.powers + 40
        cdef const Polyline* line
        cdef IntakePiece piece
        for i in range(before):
            work.alive[alive] = i
            alive += isfinite(work.before[i].value) != 0
        while highest <= lowest and not isfinite(work.after[highest].value):
            highest += 1
        while lowest >= highest and not isfinite(work.after[lowest].value):
            lowest -= 1
        if alive == 0 or lowest < highest:
            return done
        for depth in range(work.alive[0] + highest, work.alive[alive - 1] + lowest + 1):
            while first < alive and work.alive[first] < depth - lowest:
                first += 1
            while stop < alive and work.alive[stop] <= depth - highest:
                stop += 1
            i = first
            while i < stop and not isfinite(work.after[depth - work.alive[i]].value):
                i += 1
            done += (i - first) // 4
            if i >= stop:
                continue
            self.list_rewards(work, &step, depth, work.mode == POINTS)
            done += (work.line.count + stop - i) * work.intake_count + work.line.count
            for index in range(work.intake_count):
                piece = work.intake_pieces[index]
                line = self.line_for(work, &piece)
                if piece.interpolates:
                    relax_interpolated_moves(work, &piece, depth, i, stop)
                elif backward:
                    relax_moves(&work.stage, work, line, &piece, depth, i, stop, True)
                else:
                    relax_moves(&work.stage, work, line, &piece, depth, i, stop, False)
        return done + work.sets.done


include "paths.pxi"
