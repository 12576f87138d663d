# Candidates whose genes are releases. Each is turned into an end storage, which the repair may
# move; the release that this leaves is written back.


cdef inline void storage_from_release(
    const Tables* tables, const Pool* pool, const Step* step, const lanes* before,
    const lanes* inflow, const lanes* release, lanes* storage,
) noexcept nogil:
    """The end storage, which may lie outside the pool."""
    cdef double volume = 1 / step.flow_per_storage
    cdef lanes previous[PACKS]
    cdef lanes loss[PACKS]
    cdef int j, _
    for j in range(PACKS):
        storage[j] = before[j] + (inflow[j] - release[j]) * volume
    for _ in range(MOST_ROUNDS if loses_by_level(pool) else 0):
        copy_block(previous, storage)
        find_losses_between(tables, pool, step, before, storage, loss)
        for j in range(PACKS):
            storage[j] = before[j] + (inflow[j] - loss[j] - release[j]) * volume
        if has_settled(previous, storage, 1e-10 * volume):
            break


cdef inline void write_release(
    Work* work, Py_ssize_t gene, const lanes* asked, const lanes* storage, const lanes* outflow,
    int count,
) noexcept nogil:
    """`asked` is the storage that the gene would give. A gene that gets it keeps every bit."""
    cdef const lanes* release = read_gene(work, &work.storages, gene)
    cdef lanes held[PACKS]
    cdef int j
    write_gene(<const double**>work.decoded, gene, storage, count)
    if any_differs(asked, storage):
        for j in range(PACKS):
            held[j] = if_greater(storage[j], asked[j], outflow[j], release[j])
            held[j] = if_greater(asked[j], storage[j], outflow[j], held[j])
        write_gene(work.candidates, gene, held, count)


cdef void route_releases(
    const Tables* tables, const Pool* pool, Work* work, int count
) noexcept nogil:
    """With no repair: a release changes only where the pool would overflow or run dry."""
    cdef const Step* step = tables.steps + pool.first_step
    cdef const lanes* release
    cdef lanes inflow[PACKS]
    cdef lanes before[PACKS]
    cdef lanes asked[PACKS]
    cdef lanes storage[PACKS]
    cdef lanes loss[PACKS]
    cdef lanes outflow[PACKS]
    cdef Py_ssize_t t
    cdef int j
    for t in range(tables.horizon):
        take_inflow(tables, pool, step, t, work, inflow)
        for j in range(PACKS):
            before[j] = splat(step.initial_storage) if step.opens or not t else storage[j]
            asked[j] = splat(step.storage_min)
        if step.storage_gene != NONE:
            release = read_gene(work, &work.storages, step.storage_gene)
            storage_from_release(tables, pool, step, before, inflow, release, asked)
        copy_block(storage, asked)
        clamp(storage, step.storage_min, step.storage_max)
        find_losses_between(tables, pool, step, before, storage, loss)
        for j in range(PACKS):
            outflow[j] = inflow[j] - loss[j] - (storage[j] - before[j]) * step.flow_per_storage
        pass_outflow(tables, pool, step, t, work, outflow)
        if step.storage_gene != NONE:
            write_release(work, step.storage_gene, asked, storage, outflow, count)
        step += 1


cdef void copy_shares(Work* work, int count) noexcept nogil:
    """The shares of the turbine flow are the same in either encoding."""
    cdef Py_ssize_t first = work.first_share
    cdef int i
    for i in range(count):
        memcpy(
            work.decoded[i] + first, work.candidates[i] + first,
            (work.genes - first) * sizeof(double),
        )
