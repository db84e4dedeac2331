# Preconditioned SGD on a sieve. Replicas are single precision, the average is over every STRIDE-th
# iterate, and the step is implicit, so that it cannot diverge.

@cython.final
cdef class WhitenedSieve(Sieve):
    """A row's weight is its precision."""
    cdef float[:, :, ::1] replicas
    cdef double max_leverage, gain

    def __init__(self, shared, replicas, whitener not None, double max_leverage, double gain):
        self.replicas, self.max_leverage, self.gain = replicas, max_leverage, gain
        self.bind(shared, whitener, replicas)

    cdef double tolerance_at(self, double row) noexcept nogil:
        """It is a share of the fit's degrees of freedom, so it eases as those go on growing."""
        return self.tolerance if row <= 1e6 else self.tolerance * pow(row / 1e6, 0.4)

    cdef void copy_features(self, const double* q, size count, float* single_q) noexcept nogil:
        cdef size j
        for j in range(count):
            single_q[j] = <float>q[j]

    cdef Stop choose_step(self, double* weight, double missed, double leverage,
                          double* step) noexcept nogil:
        weight[0] /= 1 + weight[0] * missed  # what the basis misses acts as noise
        step[0] = self.gain * weight[0] / (1 + self.gain * weight[0] * leverage)
        return HIGH_LEVERAGE if weight[0] * leverage > self.max_leverage else FINISHED

    cdef bint sweep_replicas(self, const Batch* batch, const Draws* draws, size first_row,
                             size tile) noexcept nogil:
        cdef double buffer[STRIDE * TILE + 8]
        cdef float* b = <float*>((<uintptr_t>&buffer[0] + 63) // 64 * 64)
        cdef float* iterate = &self.replicas[tile, 0, 0]
        cdef size i, rows, width = 2 * TILE, done = 0, position = batch.phase
        while done < batch.rows:
            rows = min(batch.rows - done, STRIDE - position)
            for i in range(rows):
                draw(draws, first_row + done + i, tile * width, width, b + i * width)
            simd.sweep_float(rows, batch.rank, batch.single_q + done * batch.ldq, batch.ldq,
                             batch.steps + done, batch.residuals + done, b, iterate)
            if position + rows == STRIDE:
                simd.add_floats(batch.rank * width, STRIDE, iterate, &self.totals[tile, 0, 0])
            done, position = done + rows, 0
        return False
