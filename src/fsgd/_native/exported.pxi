# The functions of _core.pxd. Callers hold plain matrices, so that the sieve's own layout is free
# to change: `sweep` copies the chains into tiles, runs the sieve's steps, and copies them back.

from libc.math cimport INFINITY, isfinite
from libc.stdlib cimport calloc, free


cdef void draw_multipliers(uint64_t seed, uint64_t key, size n_replicas,
                           double* out) noexcept nogil:
    cdef Draws draws
    cdef double drawn[TILE]
    cdef size t
    memset(&draws, 0, sizeof(Draws))
    draws.seed, draws.n_replicas, draws.first_row = seed, n_replicas, key
    for t in range(pieces(n_replicas, TILE)):
        draw(&draws, 0, t * TILE, TILE, &drawn[0])
        memcpy(out + t * TILE, drawn, min(n_replicas - t * TILE, <size>TILE) * sizeof(double))


cdef struct Tiled:
    double* main        # (padded rank,)
    double* deviations  # (tiles, rank, TILE)


cdef inline size tiled_index(size rank, size k, size replica) noexcept nogil:
    return (replica // TILE * rank + k) * TILE + replica % TILE


cdef void copy_in(const double* chains, size rank, size n_replicas, Tiled tiled) noexcept nogil:
    cdef size k, r
    for k in range(rank):
        tiled.main[k] = chains[0]
        for r in range(n_replicas):
            tiled.deviations[tiled_index(rank, k, r)] = chains[1 + r] - chains[0]
        chains += 1 + n_replicas


cdef void copy_out(Tiled tiled, size rank, size n_replicas, double* chains) noexcept nogil:
    cdef size k, r
    for k in range(rank):
        chains[0] = tiled.main[k]
        for r in range(n_replicas):
            chains[1 + r] = tiled.main[k] + tiled.deviations[tiled_index(rank, k, r)]
        chains += 1 + n_replicas


cdef int sweep(size n_rows, size rank, size n_replicas, const double* features, const double* y,
               const double* steps, const double* multipliers, double* iterates,
               double* totals) noexcept nogil:
    cdef size i, t, first = 0
    if n_rows < 0 or rank < 0 or n_replicas < 0:
        return SWEEP_BAD_ARGUMENT
    if n_rows == 0 or rank == 0:
        return SWEEP_OK
    if not (features and y and steps and iterates and totals and (multipliers or not n_replicas)):
        return SWEEP_BAD_ARGUMENT
    for i in range(n_rows):
        if steps[i] < 0:
            return SWEEP_BAD_ARGUMENT

    cdef size ldq = padded(rank), n_tiles = pieces(n_replicas, TILE)
    cdef size length = ldq + n_tiles * rank * TILE  # of all iterates, and of all totals
    cdef void* block = calloc(2 * length + STRIDE * (ldq + 1) + SIMD_PAD, sizeof(double))
    if block == NULL:
        return SWEEP_NO_MEMORY
    cdef double* state = <double*>((<uintptr_t>block + 63) // 64 * 64)
    cdef Tiled iterate = Tiled(state, state + ldq)
    cdef Tiled total = Tiled(state + length, state + length + ldq)
    copy_in(iterates, rank, n_replicas, iterate)
    copy_in(totals, rank, n_replicas, total)

    cdef Draws draws
    memset(&draws, 0, sizeof(Draws))
    draws.n_replicas, draws.given = n_replicas, multipliers
    cdef Batch batch
    memset(&batch, 0, sizeof(Batch))
    batch.rank, batch.ldq, batch.exact_average, batch.largest_y = rank, ldq, True, INFINITY
    batch.q, batch.residuals = state + 2 * length, state + 2 * length + STRIDE * ldq
    cdef double predictions[2]
    while first < n_rows:
        batch.rows, batch.steps = min(n_rows - first, <size>STRIDE), <double*>steps + first
        for i in range(batch.rows):
            memcpy(batch.q + i * ldq, features + (first + i) * rank, rank * sizeof(double))
            step_main(&batch, i, y[first + i], iterate.main, total.main, predictions)
        for t in range(n_tiles):
            sweep_tile(&batch, &draws, first, t, iterate.deviations + t * rank * TILE,
                       total.deviations + t * rank * TILE)
        first += batch.rows
    # The totals still lack the iterates of the last, unfinished stride.
    simd.blend(1, length, n_rows % STRIDE, state, True, state + length, 0)

    cdef bint finite = True
    for i in range(2 * length):
        finite &= isfinite(state[i]) != 0
    if finite:
        copy_out(iterate, rank, n_replicas, iterates)
        copy_out(total, rank, n_replicas, totals)
    free(block)
    return SWEEP_OK if finite else SWEEP_NOT_FINITE
