"""A dynamic programme over intervals of one reservoir's storage. docs/bounds.md has the argument.

The best that a move between two intervals can earn is taken at their highest levels and over all
outflows that they allow, so no schedule within a path of intervals earns more than that path.
"""

from libc.math cimport INFINITY

import numpy as np

# Mirrors STAGE in solvers/bounds/lagrangian/trajectories.py.
cdef packed struct Stage:
    # The mean level between the top intervals, and how far it falls with each interval below.
    double top_height
    double height_step
    # The heights of the power surface: the first, and the inverse of their spacing.
    double first_height
    double per_height
    double flow_per_storage
    double least_intake
    double most_intake
    double least_power
    # Power beyond this earns no more, and power under the soft floor falls short.
    double best_power
    double soft_floor
    double flow_gain
    double power_gain
    double shortfall_gain


# A range of outflow over which power, and what it earns, are linear.
cdef struct Segment:
    double start
    double end
    double power
    double power_slope
    double gain
    double gain_slope


cdef struct Choice:
    double gain
    double flow
    int segment


cdef inline double earned(const Stage* stage, double flow, double power) noexcept nogil:
    return (
        stage.flow_gain * flow
        + stage.power_gain * power
        + stage.shortfall_gain * max(stage.soft_floor - power, 0.0)
    )


cdef inline void add_segment(
    const Stage* stage, double start, double end, double first, double last, Segment* segment
) noexcept nogil:
    cdef double per_flow = 1 / (end - start) if end > start else 0.0
    first, last = min(first, stage.best_power), min(last, stage.best_power)
    if end <= start and earned(stage, end, last) > earned(stage, start, first):
        first = last
    segment.start, segment.end, segment.power = start, end, first
    segment.power_slope = (last - first) * per_flow
    segment.gain = earned(stage, start, first)
    segment.gain_slope = (earned(stage, end, last) - segment.gain) * per_flow


cdef int list_segments(
    const Stage* stage, const double* flows, const double* surface, Py_ssize_t heights,
    Py_ssize_t nodes, double height, Segment* segments,
) noexcept nogil:
    """Cut the surface at one height, and wherever its power passes a level that matters."""
    cdef double position = (height - stage.first_height) * stage.per_height
    position = min(position, heights - 1.0) if position > 0 else 0.0
    cdef Py_ssize_t row = min(<Py_ssize_t>position, heights - 2), node
    cdef const double* low = surface + row * nodes
    cdef const double* high = low + nodes
    cdef double share = position - row, start, first, last, begin, reached, level, crossing
    cdef double levels[3]
    cdef int count = 0, k
    levels[0], levels[2] = stage.least_power, stage.best_power
    levels[1] = min(max(stage.soft_floor, levels[0]), levels[2])
    last = low[0] + share * (high[0] - low[0])
    for node in range(1, nodes):
        start, first = flows[node - 1], last
        last = low[node] + share * (high[node] - low[node])
        if flows[node] == start and first == last and node > 1:
            continue
        begin, reached = start, first
        for k in range(3):
            level = levels[k if last > first else 2 - k]
            if (reached - level) * (last - level) < 0:
                crossing = start + (level - first) / (last - first) * (flows[node] - start)
                if min(reached, level) >= levels[0]:
                    add_segment(stage, begin, crossing, reached, level, segments + count)
                    count += 1
                begin, reached = crossing, level
        if min(reached, last) >= levels[0]:
            add_segment(stage, begin, flows[node], reached, last, segments + count)
            count += 1
    return count


cdef inline Choice best_within(
    const Segment* segments, int first, int count, double least, double most
) noexcept nogil:
    cdef Choice best = Choice(-INFINITY, 0.0, 0)
    cdef const Segment* segment
    cdef double flow, gain
    cdef int k
    for k in range(first, count):
        segment = segments + k
        if segment.start > most:
            break
        flow = min(segment.end, most) if segment.gain_slope > 0 else max(segment.start, least)
        gain = segment.gain + segment.gain_slope * (flow - segment.start)
        if gain > best.gain:
            best = Choice(gain, flow, k)
    return best


def best_trajectory(
    const Stage[::1] stages not None, const double[:, ::1] flows not None,
    const double[:, :, ::1] surfaces not None, const Py_ssize_t[::1] starts not None,
    const double[::1] lowest not None, const double[::1] highest not None,
    const double[::1] rewards not None,
):
    """The most that any path earns, and its intervals, outflows and powers.

    The intervals before step t are `starts[t]` up to `starts[t + 1]`, from the top down.
    """
    cdef Py_ssize_t steps = stages.shape[0], nodes = flows.shape[1], heights = surfaces.shape[1]
    cdef Py_ssize_t cells = rewards.shape[0]
    if (
        (flows.shape[0], surfaces.shape[0], surfaces.shape[2]) != (steps, steps, nodes)
        or (starts.shape[0], lowest.shape[0], highest.shape[0]) != (steps + 2, cells, cells)
        or min(nodes, heights) < 2
        or (starts[0], starts[steps + 1]) != (0, cells)
        or np.diff(starts).min() < 1
    ):
        raise ValueError("the stages, surfaces and intervals do not fit together")
    totals, origins = np.full(cells, -np.inf), np.zeros(cells, np.intp)
    outflows, powers = np.zeros(cells), np.zeros(cells)
    cdef double[::1] total = totals, outflow = outflows, power = powers
    cdef Py_ssize_t[::1] origin = origins
    cdef double[::1] space = np.empty(4 * nodes * sizeof(Segment) // sizeof(double))
    cdef Segment* segments = <Segment*>&space[0]
    cdef const Segment* segment
    cdef const Stage* stage
    cdef Py_ssize_t t, depth, i, j, before, after, end, highest_start
    cdef int count, first
    cdef double least, most
    cdef Choice best, choice

    with nogil:
        for i in range(starts[1]):
            total[i] = rewards[i]
        for t in range(steps):
            stage, before, after, end = &stages[t], starts[t], starts[t + 1], starts[t + 2]
            # Pairs of intervals whose depths add up alike have the same mean level.
            for depth in range(end - before - 1):
                count = list_segments(
                    stage, &flows[t, 0], &surfaces[t, 0, 0], heights, nodes,
                    stage.top_height - depth * stage.height_step, segments,
                )
                best, first = best_within(segments, 0, count, -INFINITY, INFINITY), 0
                # From a low start to a high one, so that the outflow only grows.
                highest_start = max(before + depth - (end - after - 1), before)
                for i in range(min(before + depth, after - 1), highest_start - 1, -1):
                    j = after + depth - (i - before)
                    if total[i] + best.gain <= total[j]:
                        continue
                    least = (stage.least_intake + lowest[i] - highest[j]) * stage.flow_per_storage
                    most = (stage.most_intake + highest[i] - lowest[j]) * stage.flow_per_storage
                    choice = best
                    if not least <= best.flow <= most:
                        while first < count and segments[first].end < least:
                            first += 1
                        choice = best_within(segments, first, count, least, most)
                    if total[i] + choice.gain > total[j]:
                        total[j], origin[j], outflow[j] = total[i] + choice.gain, i, choice.flow
                        segment = segments + choice.segment
                        power[j] = segment.power_slope * (choice.flow - segment.start)
                        power[j] += segment.power
            for j in range(after, end):
                total[j] += rewards[j]

    path = np.zeros(steps + 1, np.intp)
    cdef Py_ssize_t[::1] visited = path
    visited[steps] = starts[steps] + totals[starts[steps]:].argmax()
    for t in range(steps, 0, -1):
        visited[t - 1] = origin[visited[t]]
    return total[visited[steps]], path, outflows[path[1:]], powers[path[1:]]
