# The sieve's features: p(x) = L^-1 K(Z, x), and q(x) = R^-1 p(x) under a preconditioner.

cdef struct Basis:
    size rank, ld
    const double* landmarks  # Z
    const double* factor     # L, with L L' = K(Z, Z)
    const double* whitener   # R, or NULL for the identity


cdef Basis basis_of(size rank, const double[:, ::1] factor,
                    const double[:, ::1] whitener) except *:
    cdef size ld = factor.shape[1]
    expect(0 <= rank <= ld == factor.shape[0] and ld > 0)
    cdef Basis basis = Basis(rank, ld, NULL, &factor[0, 0], NULL)
    if whitener is not None:
        expect(whitener.shape[0] == whitener.shape[1] == ld)
        basis.whitener = &whitener[0, 0]
    return basis


cdef void project_group(const Basis* basis, size count, double* work, double* q, size ldq,
                        double* explained, double* leverage) noexcept nogil:
    """From K(Z, x) in `work`, shape (rank, padded count), to rows of q, |p|^2 and |q|^2."""
    cdef size i, k, width = padded(count)
    simd.solve(basis.rank, width, basis.factor, basis.ld, work, explained)
    if basis.whitener != NULL:
        simd.solve(basis.rank, width, basis.whitener, basis.ld, work, leverage)
    else:
        memcpy(leverage, explained, width * sizeof(double))
    for i in range(count):
        for k in range(basis.rank):
            q[i * ldq + k] = work[k * width + i]
        for k in range(basis.rank, ldq):
            q[i * ldq + k] = 0


cdef void features_of(Evaluator kernel, const Basis* basis, const double* x, size count,
                      double* work, double* q, size ldq, double* prior, double* explained,
                      double* leverage) noexcept nogil:
    """`project_group` from a group's points. `prior` gets K(x, x)."""
    kernel.fill(basis.landmarks, basis.rank, x, count, work, padded(count))
    kernel.fill_diagonal(x, count, prior)
    project_group(basis, count, work, q, ldq, explained, leverage)


def project(const double[:, :] cross not None, const double[:, ::1] factor not None,
            const double[:, ::1] whitener, int n_threads):
    """From K(Z, X), shape (rank, n), to q(X), shape (n, rank), and |p(X)|^2."""
    cdef Basis basis = basis_of(cross.shape[0], factor, whitener)
    cdef size g, i, k, count, n = cross.shape[1], rank = basis.rank
    if rank == 0 or n == 0:
        return np.zeros((n, rank)), np.zeros(n)
    features, norms = np.empty((n, rank)), np.empty((2, padded(n)))
    cdef double[:, ::1] q = features, lengths = norms
    n_threads = threads_for(2.0 * n * rank * rank, n_threads)
    cdef Scratch scratch = Scratch(n_threads * rank * GROUP)
    cdef double* work
    for g in prange(pieces(n, GROUP), nogil=True, num_threads=n_threads, schedule="static"):
        count = min(n - g * GROUP, <size>GROUP)
        work = scratch.data + threadid() * rank * GROUP
        for k in range(rank):
            for i in range(padded(count)):
                work[k * padded(count) + i] = cross[k, g * GROUP + min(i, count - 1)]
        project_group(&basis, count, work, &q[g * GROUP, 0], rank, &lengths[0, g * GROUP],
                      &lengths[1, g * GROUP])
    return features, norms[0, :n]
