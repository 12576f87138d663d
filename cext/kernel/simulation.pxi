# One block of candidates through one pool: its storages, levels and water balance.
# A few steps are taken at a time, in passes so short that each fits sixteen registers.


cdef void run_pool(
    const Tables* tables, const Pool* pool, Work* work, bint flows_given
) noexcept nogil:
    cdef Stretch stretch
    stretch.first = stretch.count = 0
    while stretch.first + stretch.count < tables.horizon:
        begin_stretch(tables, pool, &stretch)
        read_stretch(tables, pool, work, &stretch)
        if loses_by_level(pool):
            find_stretch_losses(tables, pool, &stretch)
        balance_water(tables, pool, work, &stretch)
        run_plant(tables, pool, work, &stretch, flows_given)


cdef inline void begin_stretch(
    const Tables* tables, const Pool* pool, Stretch* stretch
) noexcept nogil:
    """The next steps: all in one season, and either all fixed or with neighbouring genes."""
    cdef Py_ssize_t first = stretch.first + stretch.count, count = 1
    cdef Py_ssize_t most = min(<Py_ssize_t>STRETCH, tables.horizon - first)
    cdef const Step* steps = tables.steps + pool.first_step + first
    cdef Py_ssize_t gene = steps.storage_gene, stride = gene != NONE
    cdef double level
    cdef int j, needs = steps.needs
    if steps.opens or not first:
        level = curve_at(tables, pool.level_curve, steps.initial_storage)
        for j in range(PACKS):
            stretch.storage[j], stretch.level[j] = splat(steps.initial_storage), splat(level)
    else:
        copy_block(stretch.storage, entry(stretch.storage, stretch.count))
        copy_block(stretch.level, entry(stretch.level, stretch.count))
    while count < most and steps[count].storage_gene == gene + stride * count:
        if steps[count].opens:
            break
        needs |= steps[count].needs
        count += 1
    stretch.steps, stretch.first, stretch.count, stretch.needs = steps, first, count, needs


cdef void read_stretch(
    const Tables* tables, const Pool* pool, Work* work, Stretch* stretch
) noexcept nogil:
    cdef lanes* storage = entry(stretch.storage, 1)
    cdef lanes* level = entry(stretch.level, 1)
    cdef Py_ssize_t t
    cdef int j
    if stretch.steps.storage_gene != NONE:
        read_genes(work, stretch.steps.storage_gene, stretch.count, storage)
        apply_curve_to_all(tables, pool.level_curve, storage, level, stretch.count, 0, 1)
        return
    for t in range(stretch.count):
        for j in range(PACKS):
            entry(storage, t)[j] = splat(stretch.steps[t].storage_min)
            entry(level, t)[j] = splat(stretch.steps[t].fixed_level)


cdef void find_stretch_losses(
    const Tables* tables, const Pool* pool, Stretch* stretch
) noexcept nogil:
    """They wait in place of the outflows."""
    cdef lanes levels[2 * PACKS]
    cdef Py_ssize_t t
    for t in range(stretch.count):
        copy_block(levels, entry(stretch.level, t))
        copy_block(entry(levels, 1), entry(stretch.level, t + 1))
        find_losses(tables, pool, stretch.steps + t, levels)
        copy_block(entry(stretch.outflow, t), levels)


cdef inline void fetch_next_stretch(
    Work* work, const Step* step, const lanes* arrivals, Py_ssize_t t
) noexcept nogil:
    """A share for each step, since a burst of hints is dropped. A cache line is 8 doubles."""
    cdef Py_ssize_t gene = step.storage_gene - t + 2 * STRETCH
    cdef int k
    for k in range((BLOCK + STRETCH - 1) // STRETCH):
        fetch_ahead(work.candidates[<size_t>(t + k * STRETCH) % BLOCK], gene - 8)
        fetch_ahead(work.candidates[<size_t>(t + k * STRETCH) % BLOCK], gene)
    for k in range(<int>(sizeof(Step) + 63) // 64):
        fetch_ahead(<const double*>step, STRETCH * sizeof(Step) // sizeof(double) + 8 * k)
    for k in range(BLOCK // 8):
        fetch_ahead(<const double*>arrivals, STRETCH * BLOCK + 8 * k)


cdef void balance_water(
    const Tables* shared_tables, const Pool* pool, Work* work, Stretch* stretch
) noexcept nogil:
    # A private copy, which the compiler knows that no store to a channel can change.
    cdef Tables tables = shared_tables[0]
    cdef bint has_inlet = pool.inlet != NONE, has_losses = loses_by_level(pool)
    cdef bint shares_channel = has_inlet and pool.inlet == pool.outlet and not pool.delayed
    cdef const Step* step = stretch.steps
    cdef const lanes* storage = entry(stretch.storage, 1)
    cdef lanes* arrivals = work.channels
    cdef lanes* outflows = stretch.outflow
    cdef lanes violation[PACKS]
    cdef lanes outflow[PACKS]
    cdef Py_ssize_t t, count = stretch.count
    cdef int j
    if has_inlet:
        arrivals = entry(work.channels, pool.inlet * tables.horizon + stretch.first)
    copy_block(violation, work.violation)
    for t in range(count):
        fetch_next_stretch(work, step, entry(arrivals, t), t)
        add_excess(&tables, violation, storage, step.storage_min, step.storage_max)
        for j in range(PACKS):
            outflow[j] = step.inflow + entry(arrivals, t)[j] if has_inlet else splat(step.inflow)
        for j in range(PACKS):
            outflow[j] -= (storage[j] - storage[j - PACKS]) * step.flow_per_storage
        if has_losses:
            for j in range(PACKS):
                outflow[j] -= outflows[j]
        copy_block(outflows, outflow)
        if shares_channel:
            copy_block(entry(arrivals, t), outflow)
        add_excess(&tables, violation, outflow, step.outflow_min, step.outflow_max)
        step, storage, outflows = step + 1, storage + PACKS, outflows + PACKS
    copy_block(work.violation, violation)
    if shares_channel:
        return
    if has_inlet:
        memset(arrivals, 0, count * BLOCK * sizeof(double))
    for t in range(count):
        step, outflows = stretch.steps + t, entry(stretch.outflow, t)
        pass_outflow(&tables, pool, step, stretch.first + t, work, outflows)
