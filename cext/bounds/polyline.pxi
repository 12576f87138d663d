# A piecewise-linear function of outflow, and its maximum over any range.
#
# Two vertices may share an x: the function jumps there, and has the higher of the two values.

cdef struct Polyline:
    int count
    double* x
    double* y
    double* slope
    # The highest vertex up to each one, and from each one on.
    double* rising
    double* falling
    double best
    double peak


cdef inline void add_vertex(Polyline* line, double x, double y) noexcept nogil:
    line.x[line.count], line.y[line.count] = x, y
    line.count += 1


cdef inline void find_maxima(Polyline* line) noexcept nogil:
    cdef int k, at = 0, count = line.count
    cdef const double* y = line.y
    cdef double* rising = line.rising
    cdef double best = y[0]
    for k in range(count):
        at = k if y[k] > best else at
        best = max(best, y[k])
        rising[k] = best
    line.best, line.peak = best, line.x[at]
    best = line.falling[count] = -INFINITY
    for k in range(count - 1, at - 1, -1):
        best = max(best, line.y[k])
        line.falling[k] = best


cdef inline void finish(Polyline* line) noexcept nogil:
    """Call this after the last vertex."""
    cdef int k
    cdef double width
    for k in range(line.count - 1):
        width = line.x[k + 1] - line.x[k]
        line.slope[k] = (line.y[k + 1] - line.y[k]) / (width if width > 1e-30 else INFINITY)
    line.slope[line.count - 1], line.x[line.count] = 0.0, INFINITY
    find_maxima(line)


cdef inline void tilt(const Polyline* line, double slope, Polyline* tilted) noexcept nogil:
    cdef int k
    tilted.count, tilted.x = line.count, line.x
    for k in range(line.count):
        tilted.y[k], tilted.slope[k] = line.y[k] + slope * line.x[k], line.slope[k] + slope
    find_maxima(tilted)


cdef inline double value_at(const Polyline* line, int k, double x) noexcept nogil:
    return line.y[k] + line.slope[k] * (x - line.x[k])


cdef inline double maximum_within(
    const Polyline* line, double least, double most, int* near
) noexcept nogil:
    """The range lies within the line's own. `near` keeps a vertex to start the next search at."""
    cdef int k = near[0]
    cdef double best
    if most < line.peak:
        while line.x[k + 1] <= most:
            k += 1
        while line.x[k] > most:
            k -= 1
        near[0], best = k, value_at(line, k, most)
        if best >= line.rising[k]:
            return best
        while k >= 0 and line.x[k] >= least:
            best = max(best, line.y[k])
            k -= 1
        return max(best, value_at(line, k, least)) if k >= 0 else best
    if least > line.peak:
        while line.x[k + 1] < least:
            k += 1
        while line.x[k] >= least:
            k -= 1
        near[0], best = k, value_at(line, k, least)
        if best >= line.falling[k + 1]:
            return best
        while line.x[k + 1] <= most:
            k += 1
            best = max(best, line.y[k])
        return max(best, value_at(line, k, most))
    return line.best


cdef double best_place_within(const Polyline* line, double least, double most) noexcept nogil:
    cdef double best = -INFINITY, place = least, x
    cdef int k
    for k in range(line.count):
        if line.x[k] <= most and line.x[k + 1] >= least:
            x = max(line.x[k], least) if line.slope[k] <= 0 else min(line.x[k + 1], most)
            if value_at(line, k, x) > best:
                best, place = value_at(line, k, x), x
    return place
