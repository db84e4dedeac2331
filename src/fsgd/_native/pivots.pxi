# One block of a pivoted Cholesky factorisation.

def pivots(const double[:, ::1] residual not None, const double[::1] least not None,
           const double[::1] jitter not None, size most):
    """Pick row 0, then each row in turn whose missed variance is still `least` or more.

    Returns up to `most` picks, their lower Cholesky factor, and its inverse.
    """
    cdef size i, j, k, rank = 0, n = residual.shape[0]
    expect(residual.shape[1] == least.shape[0] == jitter.shape[0] == n)
    picks, matrices = np.empty(n, np.intp), np.zeros((2, n, n))
    cdef size[::1] picked = picks
    cdef double[:, ::1] factor = matrices[0], inverse = matrices[1]
    cdef double entry, missed
    with nogil:
        for j in range(n):
            if rank >= most:
                break
            missed = residual[j, j]
            for k in range(rank):
                entry = residual[j, picked[k]]
                for i in range(k):
                    entry -= factor[rank, i] * factor[k, i]
                factor[rank, k] = entry / factor[k, k]
                missed -= factor[rank, k] * factor[rank, k]
            if j > 0 and missed < least[j]:
                continue
            factor[rank, rank] = sqrt(max(missed, 0.0) + jitter[j])
            inverse[rank, rank] = 1
            for k in range(rank):
                for i in range(k + 1):
                    inverse[rank, i] -= factor[rank, k] * inverse[k, i]
            for i in range(rank + 1):
                inverse[rank, i] /= factor[rank, rank]
            picked[rank] = j
            rank += 1
    return picks[:rank], matrices[0, :rank, :rank], matrices[1, :rank, :rank]
