# What the two sieves share. A chain is a vector of weights on the features, and `total` the sum of
# its iterates. Replicas are deviations from the main chain, in tiles of shape (capacity, T).
#
# A total is brought up to date every STRIDE steps, by adding STRIDE times the iterate.

cdef enum:
    BATCH_BYTES = 400_000  # of features, to stay in the second-level cache

AVERAGE_STRIDE = STRIDE

cpdef enum Stop:
    FINISHED
    NEW_LANDMARK   # the basis misses too much at the next row
    HIGH_LEVERAGE  # the preconditioner knows too little about the next row
    DIVERGED

cdef struct Batch:
    size rows, rank, ldq
    size phase          # steps since the totals were last brought up to date
    bint exact_average
    double* q           # (rows, ldq)
    float* single_q     # the same, for a sieve that copies them
    double* steps
    double* residuals   # of the main chain
    double largest_y
    const Tracing* trace  # or NULL


cdef void step_main(Batch* batch, size i, double y, double* iterate, double* total,
                    double* predictions) noexcept nogil:
    """The main chain's step for row i. Keeps what iterate and total predicted before it."""
    cdef const double* q = batch.q + i * batch.ldq
    cdef size position = (batch.phase + i) % STRIDE
    predictions[0] = simd.dot(batch.ldq, q, iterate)
    predictions[1] = simd.dot(batch.ldq, q, total)
    batch.residuals[i] = y - predictions[0]
    cdef double b = batch.steps[i] * batch.residuals[i]
    simd.blend(1, batch.ldq, b, q, True, iterate, 0)
    if batch.exact_average:
        simd.blend(1, batch.ldq, -position * b, q, True, total, 0)
    if position == STRIDE - 1:
        simd.blend(1, batch.ldq, STRIDE, iterate, True, total, 0)


cdef class Sieve:
    """Binds a sieve's arrays, which it updates in place. A subclass says how a row steps."""
    cdef Evaluator kernel
    cdef Multipliers multipliers
    cdef const double[:, ::1] landmarks, factor, whitener
    cdef double[:, ::1] main  # iterate and total
    cdef double[:, :, ::1] totals
    cdef Basis basis
    cdef size max_rank
    cdef double tolerance, precision, head, tail
    cdef bint exact_average, is_bound

    cdef int bind(self, tuple shared, whitener, replicas) except -1:
        self.is_bound = False
        self.kernel, self.multipliers, landmarks, self.factor, main, totals = shared[:6]
        self.max_rank, self.tolerance, self.precision, self.head, self.tail = shared[6:]
        self.landmarks, self.whitener, self.main, self.totals = landmarks, whitener, main, totals
        expect(self.kernel is not None and self.multipliers is not None)
        self.basis = basis_of(0, self.factor, self.whitener)
        cdef size capacity = self.basis.ld, width = SIMD_TILE_BYTES // replicas.itemsize
        expect(capacity % SIMD_PAD == 0 and landmarks.shape == (capacity, self.kernel.n_features))
        expect(main.shape == (2, capacity) and replicas.shape == totals.shape)
        expect(totals.shape == (pieces(self.multipliers.draws.n_replicas, width), capacity, width))
        self.basis.landmarks, self.is_bound = &self.landmarks[0, 0], True
        return 0

    cdef double tolerance_at(self, double row) noexcept nogil:
        """A row becomes a landmark if its number times its weighted missed variance is more."""
        return self.tolerance

    cdef void copy_features(self, const double* q, size count, float* single_q) noexcept nogil:
        pass

    cdef Stop choose_step(self, double* weight, double missed, double leverage,
                          double* step) noexcept nogil:
        """It may also lower the row's weight, or stop before the row."""

    cdef bint main_diverged(self, double residual, double largest_y) noexcept nogil:
        return False

    cdef bint sweep_replicas(self, const Batch* batch, const Draws* draws, size first_row,
                             size tile) noexcept nogil:
        """One tile takes the batch's steps. Returns whether a replica diverged."""

    cdef void average_main(self, size width, size n_steps, double* out) noexcept nogil:
        cdef double count = self.head + n_steps
        simd.blend(1, width, 1 / count, &self.main[1, 0], False, out, 0)
        simd.blend(1, width, n_steps % STRIDE / count, &self.main[0, 0], True, out, 0)

    def sweep(self, size rank, uint64_t n_rows, size n_steps, const double[:, ::1] X not None,
              const double[::1] y not None, const double[::1] weights not None,
              const uint64_t[::1] keys, const double[:, ::1] given, double largest_y,
              double[:, ::1] errors not None, int n_threads, const double[:, ::1] probes=None,
              double[:, ::1] means=None, double[:, ::1] values=None):
        """Learn rows until one needs the caller's attention.

        `errors` gets each row's y minus the average's prediction before it, and the precision of
        that difference.
        For a plain sieve, `probes` may hold a column of features for each row, then padding. Just
        after row i, `means[i]` gets the main chain's average, and `values[i]` the replicas'
        deviations from it at probe i.
        Returns the rows taken, why it stopped, and the weighted variance that the basis missed.
        """
        cdef size n = y.shape[0]
        expect(self.is_bound)
        expect(0 <= rank <= self.basis.ld and n_steps >= 0 and X.shape[1] == self.kernel.n_features)
        expect(X.shape[0] == n == weights.shape[0])
        expect(errors.shape[0] == n and errors.shape[1] == 2)
        cdef Draws draws = self.multipliers.for_rows(n, n_rows, keys, given)
        cdef Basis basis = self.basis
        basis.rank = rank
        cdef size ldq = padded(rank), n_tiles = self.totals.shape[0]
        cdef size most = min(max(BATCH_BYTES // (8 * ldq + 8) // STRIDE, 1) * STRIDE, padded(n))
        n_threads = max(n_threads, 1)
        cdef bint tracing = probes is not None
        if tracing:
            expect(self.exact_average and means is not None and values is not None and n_tiles > 0)
            expect(probes.shape[0] == means.shape[1] == self.basis.ld)
            expect(probes.shape[1] >= n + SIMD_PAD and means.shape[0] == values.shape[0] == n)
            expect(values.shape[1] == n_tiles * TILE)

        cdef Scratch scratch = Scratch(
            most * (2 * ldq + 5 + tracing * STRIDE) + n_threads * rank * GROUP)
        cdef double* prior = scratch.data  # K(x, x)
        cdef double* explained = prior + most
        cdef double* leverage = explained + most
        cdef double* q = leverage + 3 * most
        cdef Batch batch = Batch(0, rank, ldq, 0, self.exact_average, q, <float*>(q + most * ldq),
                                 leverage + most, leverage + 2 * most, largest_y, NULL)
        cdef double* work = q + 2 * most * ldq
        cdef Tracing trace

        cdef size g, i, t, rows, first, few, done = 0
        cdef size planned = SIMD_PAD  # doubles while nothing stops it, so a stop wastes little
        cdef int threads, diverged = 0
        cdef Stop stop = FINISHED
        cdef double missed, row, weight, recent, count, missed_sum = 0
        cdef double predictions[2]
        with nogil:
            while done < n and stop == FINISHED:
                rows = min(n - done, planned, most)
                planned = min(2 * planned, most)
                threads = threads_for(rows * rank * (2.0 * rank + 100), n_threads)
                threads = threads if self.kernel.parallel else 1
                for g in prange(pieces(rows, GROUP), num_threads=threads, schedule="dynamic"):
                    first = g * GROUP
                    few = min(rows - first, <size>GROUP)
                    features_of(self.kernel, &basis, &X[done + first, 0], few,
                                work + threadid() * rank * GROUP, q + first * ldq, ldq,
                                prior + first, explained + first, leverage + first)
                    self.copy_features(q + first * ldq, few * ldq, batch.single_q + first * ldq)
                if self.kernel.error is not None:
                    break

                batch.rows, batch.phase = 0, (n_steps + done) % STRIDE
                for i in range(rows):
                    missed, weight = max(prior[i] - explained[i], 0.0), weights[done + i]
                    row = n_rows + done + i + 1
                    if (rank < self.max_rank and missed > self.precision * prior[i]
                            and not missed * weight * row <= self.tolerance_at(row)):
                        stop = NEW_LANDMARK
                    else:
                        stop = self.choose_step(&weight, missed, leverage[i], batch.steps + i)
                    if stop != FINISHED:
                        break
                    missed_sum += weights[done + i] * missed
                    step_main(&batch, i, y[done + i], &self.main[0, 0], &self.main[1, 0],
                              predictions)
                    diverged += self.main_diverged(batch.residuals[i], largest_y)
                    recent = (batch.phase + i) % STRIDE + self.tail
                    count = max(self.head + self.tail + n_steps + done + i, 1.0)
                    errors[done + i, 0] = y[done + i] - (
                        predictions[1] + recent * predictions[0]) / count
                    errors[done + i, 1] = weight * count / (
                        count + weight * leverage[i] * (self.head + self.tail))
                    if tracing:
                        self.average_main(ldq, n_steps + done + i + 1, &means[done + i, 0])
                    batch.rows += 1

                if tracing:
                    trace = Tracing(&probes[0, done], probes.shape[1],
                                    work + n_threads * rank * GROUP, &values[done, 0],
                                    values.shape[1], self.head + n_steps + done)
                    mix_rows(&trace, q, ldq, rank, batch.rows, batch.phase)
                    batch.trace = &trace
                threads = threads_for(256.0 * batch.rows * rank * n_tiles, n_threads)
                for t in prange(n_tiles, num_threads=threads, schedule="dynamic"):
                    diverged += self.sweep_replicas(&batch, &draws, done, t)
                done += batch.rows
                if diverged:
                    stop = DIVERGED
        self.kernel.raise_pending()
        return done, <int>stop, missed_sum
