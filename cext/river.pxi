# One block of candidates down the river: water balance, head, power, and the bounds on them.

from libc.math cimport INFINITY


cdef inline lanes* entry(lanes* array, Py_ssize_t index) noexcept nogil:
    return array + index * PACKS


cdef inline void add_excess(
    const Tables* tables, lanes* violation, const lanes* values, double lower, double upper
) noexcept nogil:
    cdef lanes floor = splat(lower - tables.tolerance), ceiling = splat(upper + tables.tolerance)
    cdef int j
    if upper == INFINITY:
        for j in range(PACKS):
            violation[j] += larger(splat(0), floor - values[j])
    else:
        for j in range(PACKS):
            violation[j] += larger(splat(0), larger(floor - values[j], values[j] - ceiling))


cdef inline void read_pool(
    const Tables* tables, const Pool* pool, const Step* step, Work* work, Window* window,
    lanes* storage, lanes* level,
) noexcept nogil:
    cdef const lanes* genes
    cdef int j
    if step.storage_gene == NONE:
        for j in range(PACKS):
            storage[j], level[j] = splat(step.storage_min), splat(step.fixed_level)
    else:
        genes = read_gene(work, window, step.storage_gene)
        for j in range(PACKS):
            storage[j] = genes[j]
        apply_curve(tables, pool.level_curve, storage, level)


cdef inline bint loses_by_level(const Pool* pool) noexcept nogil:
    return pool.area_curve != NONE or pool.seepage_curve != NONE


cdef void find_losses(
    const Tables* tables, const Pool* pool, const Step* step, lanes* levels
) noexcept nogil:
    """Evaporation and seepage from the start and end `levels`, left in place of the first."""
    cdef lanes loss[PACKS]
    cdef lanes value[PACKS]
    cdef int end, j
    for j in range(PACKS):
        loss[j] = splat(0)
    for end in range(2):
        if pool.area_curve != NONE:
            apply_curve(tables, pool.area_curve, entry(levels, end), value)
            for j in range(PACKS):
                loss[j] += 0.5 * step.evaporation * value[j]
        if pool.seepage_curve != NONE:
            apply_curve(tables, pool.seepage_curve, entry(levels, end), value)
            for j in range(PACKS):
                loss[j] += 0.5 * value[j]
    for j in range(PACKS):
        levels[j] = loss[j]


cdef void find_mean_level(
    const Tables* tables, const Pool* pool, Py_ssize_t t, Work* work, lanes* mean
) noexcept nogil:
    cdef const Step* step = tables.steps + pool.first_step + t
    cdef lanes storage[PACKS]
    cdef lanes before[PACKS]
    cdef int j
    if t and not step.opens:
        read_pool(tables, pool, step - 1, work, &work.below, storage, before)
    else:
        for j in range(PACKS):
            before[j] = splat(curve_at(tables, pool.level_curve, step.initial_storage))
    read_pool(tables, pool, step, work, &work.below, storage, mean)
    for j in range(PACKS):
        mean[j] = 0.5 * (mean[j] + before[j])


cdef inline void take_inflow(
    const Tables* tables, const Pool* pool, const Step* step, Py_ssize_t t, Work* work,
    lanes* inflow,
) noexcept nogil:
    """Taking the arrivals empties the channel, which leaves it ready for its next use."""
    cdef lanes* arrivals
    cdef int j
    for j in range(PACKS):
        inflow[j] = splat(step.inflow)
    if pool.inlet != NONE:
        arrivals = entry(work.channels, pool.inlet * tables.horizon + t)
        for j in range(PACKS):
            inflow[j] += arrivals[j]
            arrivals[j] = splat(0)


cdef inline void pass_outflow(
    const Tables* tables, const Pool* pool, const Step* step, Py_ssize_t t, Work* work,
    const lanes* outflow,
) noexcept nogil:
    cdef const Term* share
    cdef lanes* arrivals
    cdef int j, k
    if pool.outlet == NONE:
        return
    if not pool.delayed:
        arrivals = entry(work.channels, pool.outlet * tables.horizon + t)
        for j in range(PACKS):
            arrivals[j] += outflow[j]
        return
    for k in range(step.shares):
        share = tables.shares + step.first_share + k
        arrivals = entry(work.channels, pool.outlet * tables.horizon + share.index)
        for j in range(PACKS):
            arrivals[j] += share.weight * outflow[j]


cdef inline void keep_watch(
    const Tables* tables, const Watch* watch, Work* work, const lanes* values
) noexcept nogil:
    cdef lanes* kept
    cdef int j
    if watch.slot == NONE:
        add_excess(tables, work.violation, values, watch.lower, watch.upper)
    else:
        kept = entry(work.slots, watch.slot)
        for j in range(PACKS):
            kept[j] = values[j]


cdef void run_pool(
    const Tables* shared_tables, const Pool* shared_pool, Work* work, bint flows_given
) noexcept nogil:
    # Private copies, which the compiler knows that no store to a channel or slot can change.
    cdef Tables own_tables = shared_tables[0]
    cdef Pool own_pool = shared_pool[0]
    cdef const Tables* tables = &own_tables
    cdef const Pool* pool = &own_pool
    cdef const Step* step
    cdef const Watch* watch
    cdef lanes* kept
    cdef lanes storage[PACKS]
    cdef lanes storage_before[PACKS]
    cdef lanes level[PACKS]
    cdef lanes level_before[PACKS]
    cdef lanes outflow[PACKS]
    cdef lanes head[PACKS]
    cdef lanes flow[PACKS]
    cdef lanes spill[PACKS]
    cdef lanes power[PACKS]
    # What the rarer cases get instead of the arrays above, so that those can stay in registers.
    cdef lanes scratch[3 * PACKS]
    cdef Py_ssize_t t
    cdef int j, k

    for t in range(tables.horizon):
        step = tables.steps + pool.first_step + t
        if step.opens or not t:
            for j in range(PACKS):
                storage[j] = splat(step.initial_storage)
                level[j] = splat(curve_at(tables, pool.level_curve, step.initial_storage))
        for j in range(PACKS):
            storage_before[j], level_before[j] = storage[j], level[j]
        read_pool(tables, pool, step, work, &work.storages, storage, level)
        if step.storage_gene != NONE or step.storage_min > step.storage_max:
            add_excess(tables, work.violation, storage, step.storage_min, step.storage_max)

        take_inflow(tables, pool, step, t, work, outflow)
        for j in range(PACKS):
            outflow[j] -= (storage[j] - storage_before[j]) * step.flow_per_storage
        if loses_by_level(pool):
            for j in range(PACKS):
                scratch[j], scratch[PACKS + j] = level_before[j], level[j]
            find_losses(shared_tables, shared_pool, step, scratch)
            for j in range(PACKS):
                outflow[j] -= scratch[j]
        add_excess(tables, work.violation, outflow, step.outflow_min, step.outflow_max)
        pass_outflow(tables, pool, step, t, work, outflow)

        if pool.tailwater_curve == NONE:
            for j in range(PACKS):
                head[j] = flow[j] = power[j] = splat(0)
                if flows_given and step.turbine_gene != NONE:
                    flow[j] = gather(work.candidates + j * WIDTH, step.turbine_gene)
        else:
            apply_curve(tables, pool.tailwater_curve, outflow, head)
            if pool.backwater_pool != NONE:
                find_mean_level(shared_tables, tables.pools + pool.backwater_pool, t, work, scratch)
                for j in range(PACKS):
                    head[j] = larger(scratch[j], head[j])
            for j in range(PACKS):
                head[j] = 0.5 * (level_before[j] + level[j]) - (head[j] + pool.head_loss)
                flow[j] = smaller(outflow[j] - step.spill_min, splat(step.turbine_max))
            if is_plain(pool):
                run_plain_plant(tables, pool, step, work, flows_given, head, flow, power)
            else:
                for j in range(PACKS):
                    scratch[j], scratch[PACKS + j] = head[j], flow[j]
                run_curved_plant(
                    shared_tables, shared_pool, step, work, flows_given, <double*>scratch
                )
                for j in range(PACKS):
                    head[j], flow[j] = scratch[j], scratch[PACKS + j]
                    power[j] = scratch[2 * PACKS + j]
        # A plain plant under the turbine rule stays between zero and its capacity by itself.
        if step.power_min > 0 or step.power_max < 0 or flows_given or not is_plain(pool):
            add_excess(tables, work.violation, power, step.power_min, step.power_max)
        for j in range(PACKS):
            work.objective[j] += step.power_gain * power[j]
        if step.shortfall_gain:
            for j in range(PACKS):
                work.objective[j] += step.shortfall_gain * larger(
                    splat(0), step.soft_floor - power[j]
                )
        if step.power_slot != NONE:
            kept = entry(work.slots, step.power_slot)
            for j in range(PACKS):
                kept[j] = kept[j] + power[j] if step.adds_power else power[j]

        for k in range(step.watches):
            watch = tables.watches + step.first_watch + k
            if watch.quantity == OUTFLOW:
                keep_watch(tables, watch, work, outflow)
            elif watch.quantity == LEVEL:
                keep_watch(tables, watch, work, level)
            elif watch.quantity == STORAGE:
                keep_watch(tables, watch, work, storage)
            elif watch.quantity == HEAD:
                keep_watch(tables, watch, work, head)
            elif watch.quantity == TURBINE_FLOW:
                keep_watch(tables, watch, work, flow)
            else:
                for j in range(PACKS):
                    spill[j] = outflow[j] - flow[j]
                keep_watch(tables, watch, work, spill)
