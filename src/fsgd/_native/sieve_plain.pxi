# The paper's recursion on a sieve: double precision, and the exact Polyak average. For that, each
# update is taken off the total once for every earlier step of its stride.

cdef bint sweep_tile(const Batch* batch, const Draws* draws, size first_row, size tile,
                     double* iterate, double* total) noexcept nogil:
    """One tile of replicas takes the batch's steps. Returns whether one diverged."""
    cdef double buffer[STRIDE * TILE + 8]
    cdef double sums[STRIDE * TILE]
    cdef double* b = <double*>((<uintptr_t>&buffer[0] + 63) // 64 * 64)
    cdef const double* q
    cdef size i, r, rows, done = 0, position = batch.phase
    cdef double limit
    cdef bint diverged = False
    while done < batch.rows:
        rows, q = min(batch.rows - done, STRIDE - position), batch.q + done * batch.ldq
        for i in range(rows):
            draw(draws, first_row + done + i, tile * TILE, TILE, b + i * TILE)
        if batch.trace != NULL:
            trace_before(batch.trace, done, rows, batch.rank, position, iterate, total, sums)
        simd.sweep_double(rows, batch.rank, q, batch.ldq, batch.steps + done,
                          batch.residuals + done, b, iterate)
        if batch.trace != NULL:
            trace_after(batch.trace, done, rows, tile, b, sums)
        for i in range(rows):
            # A runaway chain goes on running away, so a sample of its steps shows it.
            if i % 8 == 0 or i == rows - 1:
                limit = REPLICA_LIMIT * batch.largest_y * batch.steps[done + i]
                for r in range(TILE):
                    diverged |= not fabs(b[i * TILE + r]) <= limit
            simd.blend(1, TILE, -(position + i), b + i * TILE, False, b + i * TILE, 0)
        simd.product(batch.rank, TILE, rows, q, 1, batch.ldq, b, TILE, total, TILE)
        if position + rows == STRIDE:
            simd.blend(1, batch.rank * TILE, STRIDE, iterate, True, total, 0)
        done, position = done + rows, 0
    return diverged


@cython.final
cdef class PlainSieve(Sieve):
    """A row's weight is its step."""
    cdef double[:, :, ::1] replicas

    def __init__(self, shared, replicas):
        self.replicas, self.exact_average = replicas, True
        self.bind(shared, None, replicas)

    cdef Stop choose_step(self, double* weight, double missed, double leverage,
                          double* step) noexcept nogil:
        step[0] = weight[0]
        return FINISHED

    cdef bint main_diverged(self, double residual, double largest_y) noexcept nogil:
        return not fabs(residual) <= MAIN_LIMIT * largest_y

    cdef bint sweep_replicas(self, const Batch* batch, const Draws* draws, size first_row,
                             size tile) noexcept nogil:
        return sweep_tile(batch, draws, first_row, tile, &self.replicas[tile, 0, 0],
                          &self.totals[tile, 0, 0])
