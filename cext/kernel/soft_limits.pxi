# Xu's corridor: before the hard limits have their say, a storage moves to where the plant gives its
# guaranteed output and spills nothing.

# The flow for a soft minimum power is good enough once a round moves it by less than this share.
cdef double SOFT_TOLERANCE = 0.01


cdef inline bint has_soft_limits(const Corridor* corridor) noexcept nogil:
    return corridor.soft_power_min > 0 or corridor.soft_outflow_max < INFINITY


cdef inline Corridor with_soft_limits(const Corridor* corridor) noexcept nogil:
    """The corridor if they were hard."""
    cdef Corridor soft = corridor[0]
    soft.power_min = max(soft.power_min, soft.soft_power_min)
    soft.outflow_max = within(soft.soft_outflow_max, soft.outflow_min, soft.outflow_max)
    return soft


cdef inline void steer_by_soft_limits(
    const Tables* tables, const Pool* pool, const Step* step, const Corridor* corridor,
    const lanes* before, const lanes* inflow, lanes* needed, lanes* storage,
) noexcept nogil:
    """`needed` is the flow for the minimum power. It comes in as the last step's, as a guess."""
    cdef Corridor soft = with_soft_limits(corridor)
    cdef bint has_minimum = corridor.soft_power_min > 0
    cdef double volume = 1 / step.flow_per_storage
    cdef lanes after[PACKS]
    cdef lanes guess[PACKS]
    cdef lanes loss[PACKS]
    cdef int j, _
    find_losses_between(tables, pool, step, before, before, loss)
    for _ in range(MOST_ROUNDS if has_minimum else 0):
        for j in range(PACKS):
            guess[j], after[j] = needed[j], before[j] + (inflow[j] - loss[j] - needed[j]) * volume
        clamp(after, corridor.storage_min, corridor.storage_max)
        find_needs(tables, pool, step, &soft, before, after, inflow, needed, loss)
        for j in range(PACKS):
            guess[j], after[j] = guess[j] / needed[j], splat(1)
        if has_settled(guess, after, SOFT_TOLERANCE):
            break
    for j in range(PACKS):
        after[j] = before[j] + (inflow[j] - loss[j]) * volume
        storage[j] = larger(storage[j], after[j] - soft.outflow_max * volume)
        if has_minimum:
            storage[j] = smaller(storage[j], after[j] - needed[j] * volume)
