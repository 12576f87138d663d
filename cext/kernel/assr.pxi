# Liu's adaptive search-space reduction: every other storage is held between what its two
# neighbours allow, given the least outflow before and after it.


cdef void reduce_search_space(
    const Tables* tables, const Pool* pool, const Corridor* all_corridors, Work* work, int count,
    int parity,
) noexcept nogil:
    cdef const Corridor* corridors = all_corridors + pool.first_step
    cdef const Step* steps = tables.steps + pool.first_step
    cdef lanes* inflows = work.slots
    cdef lanes* storages = entry(work.slots, tables.horizon)
    cdef lanes* storage
    cdef lanes before[PACKS]
    cdef lanes low[PACKS]
    cdef lanes high[PACKS]
    cdef lanes least[PACKS]
    cdef lanes loss[PACKS]
    cdef lanes outflow[PACKS]
    cdef double volume
    cdef Py_ssize_t t
    cdef int i, j

    for t in range(tables.horizon):
        take_inflow(tables, pool, steps + t, t, work, entry(inflows, t))
        read_pool(tables, pool, steps + t, work, &work.storages, entry(storages, t), low)
    for t in range(tables.horizon):
        if steps[t].opens or not t:
            for j in range(PACKS):
                before[j] = splat(steps[t].initial_storage)
        storage, volume = entry(storages, t), 1 / steps[t].flow_per_storage
        if t % 2 == parity and steps[t].storage_gene != NONE:
            find_needs(
                tables, pool, steps + t, corridors + t, before, storage, entry(inflows, t),
                least, loss,
            )
            for j in range(PACKS):
                high[j] = before[j] + (entry(inflows, t)[j] - loss[j] - least[j]) * volume
                low[j] = splat(-INFINITY)
            if t + 1 < tables.horizon and not steps[t + 1].opens:
                find_needs(
                    tables, pool, steps + t + 1, corridors + t + 1, storage, storage + PACKS,
                    entry(inflows, t + 1), least, loss,
                )
                volume = 1 / steps[t + 1].flow_per_storage
                for j in range(PACKS):
                    low[j] = entry(inflows, t + 1)[j] - loss[j] - least[j]
                    low[j] = storage[PACKS + j] - low[j] * volume
            for j in range(PACKS):
                storage[j] = if_greater(
                    low[j], high[j], 0.5 * (low[j] + high[j]),
                    smaller(larger(storage[j], low[j]), high[j]),
                )
            clamp(storage, corridors[t].storage_min, corridors[t].storage_max)
            for i in range(count):
                (<double*>work.candidates[i])[steps[t].storage_gene] = (<double*>storage)[i]
        find_needs(
            tables, pool, steps + t, corridors + t, before, storage, entry(inflows, t), least, loss
        )
        for j in range(PACKS):
            outflow[j] = (storage[j] - before[j]) * steps[t].flow_per_storage
            outflow[j], before[j] = entry(inflows, t)[j] - loss[j] - outflow[j], storage[j]
        pass_outflow(tables, pool, steps + t, t, work, outflow)
