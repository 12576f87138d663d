# The plant: how much of the outflow passes the turbines, and the power that gives.

from libc.math cimport fabs, sqrt


cdef inline bint is_plain(const Pool* pool) noexcept nogil:
    """Whether power is proportional to turbine flow."""
    return pool.chart == NONE and pool.head_loss_coefficient == 0


cdef inline void find_power_limit(
    const Tables* tables, const Step* step, const lanes* head, lanes* most
) noexcept nogil:
    cdef lanes by_head[PACKS]
    cdef int j
    for j in range(PACKS):
        most[j] = splat(max(step.power_max, 0.0))
    if step.power_curve != NONE:
        apply_curve(tables, step.power_curve, head, by_head)
        for j in range(PACKS):
            most[j] = smaller(most[j], larger(splat(0), by_head[j]))


cdef inline void run_plain_plant(
    const Tables* tables, const Pool* pool, const Step* step, Work* work, bint flows_given,
    const lanes* head, lanes* flow, lanes* power,
) noexcept nogil:
    """`flow` comes in as the most that the turbines could take."""
    cdef lanes most[PACKS]
    cdef lanes zero = splat(0)
    cdef const lanes* share
    cdef int j
    if flows_given and step.turbine_gene != NONE:
        for j in range(PACKS):
            flow[j] = gather(work.candidates + j * WIDTH, step.turbine_gene)
            power[j] = pool.mw_per_flow_head * head[j] * flow[j]
        return
    find_power_limit(tables, step, head, most)
    for j in range(PACKS):
        flow[j] = larger(zero, flow[j])
        power[j] = smaller(most[j], pool.mw_per_flow_head * larger(zero, head[j]) * flow[j])
    # The division costs a quarter of the whole step, and most problems never look at its result.
    if step.watches_flow:
        for j in range(PACKS):
            flow[j] = smaller(most[j] / (pool.mw_per_flow_head * head[j]), flow[j])
            flow[j] = if_greater(head[j], zero, flow[j], zero)
    if step.turbine_gene != NONE:
        share = work.shares + (step.turbine_gene - work.first_share) * PACKS
        for j in range(PACKS):
            power[j] *= share[j]
        if step.watches_flow:
            for j in range(PACKS):
                flow[j] *= share[j]


cdef inline double power_at(
    const Tables* tables, const Pool* pool, double flow, double head
) noexcept nogil:
    return pool.mw_per_flow_head * efficiency_at(tables, pool, flow, head) * flow * head


cdef inline double power_over_limit(
    const Tables* tables, const Pool* pool, const Step* step, double still_head, double flow
) noexcept nogil:
    cdef double head = still_head - pool.head_loss_coefficient * flow * flow
    cdef double most = step.power_max
    if step.power_curve != NONE:
        most = min(most, curve_at(tables, step.power_curve, head))
    return power_at(tables, pool, flow, head) - most


cdef double flow_within_limit(
    const Tables* tables, const Pool* pool, const Step* step, double still_head, double high
) noexcept nogil:
    """The flow up to `high` at which power meets its limit, by the Illinois method."""
    cdef double over_high = power_over_limit(tables, pool, step, still_head, high)
    if not over_high > 0:
        return high
    cdef double low = 0, over_low = power_over_limit(tables, pool, step, still_head, 0)
    cdef double flow, over
    cdef int last_side = 0, _
    if over_low >= 0:
        return 0
    for _ in range(100):
        flow = (low * over_high - high * over_low) / (over_high - over_low)
        over = power_over_limit(tables, pool, step, still_head, flow)
        if fabs(over) < 1e-10:
            return flow
        if over > 0:
            high, over_high = flow, over
            over_low *= 0.5 if last_side > 0 else 1
        else:
            low, over_low = flow, over
            over_high *= 0.5 if last_side < 0 else 1
        last_side = 1 if over > 0 else -1
    return low


cdef void run_charted_plant(
    const Tables* tables, const Pool* pool, const Step* step, lanes* state
) noexcept nogil:
    """The power alone, where nothing asks at which flow it meets its limit."""
    cdef lanes* flow = state + PACKS
    cdef lanes* power = state + 2 * PACKS
    cdef lanes most[PACKS]
    cdef int j
    find_power_limit(tables, step, state, most)
    apply_chart(tables, pool, flow, state, power)
    for j in range(PACKS):
        power[j] *= pool.mw_per_flow_head * larger(splat(0), state[j]) * larger(splat(0), flow[j])
        power[j] = smaller(most[j], power[j])


cdef void run_curved_plant(
    const Tables* tables, const Pool* pool, const Step* step, Work* work, bint flows_given,
    double* state,
) noexcept nogil:
    """As run_plain_plant, with a hill chart or a loss by flow. `state` is head, flow, power."""
    cdef double head, flow, gene
    cdef int i
    if pool.head_loss_coefficient == 0 and step.turbine_gene == NONE and not step.watches_flow:
        run_charted_plant(tables, pool, step, <lanes*>state)
        return
    for i in range(BLOCK):
        head, flow = state[i], state[BLOCK + i]
        if not (head > 0 and flow > 0):
            flow = 0
        elif pool.head_loss_coefficient > 0:
            # Power peaks where the loss takes a third of the head, and is gone where it takes all.
            flow = min(
                flow, sqrt(head / pool.head_loss_coefficient / (1 if step.may_spill else 3))
            )
        flow = flow_within_limit(tables, pool, step, head, flow)
        if step.turbine_gene != NONE:
            gene = work.candidates[i][step.turbine_gene]
            flow = gene if flows_given else flow * (0 if gene < 0 else 1 if gene > 1 else gene)
        head -= pool.head_loss_coefficient * flow * flow
        state[i], state[BLOCK + i] = head, flow
        state[2 * BLOCK + i] = power_at(tables, pool, flow, head)
