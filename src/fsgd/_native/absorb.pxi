# A Kalman update of a preconditioned sieve, for a row of high leverage.
#
# A row v joins a factor R as R M, where M is the lower Cholesky factor of I + v v'. With
# s_j = 1 + v_0^2 + ... + v_(j-1)^2, M_jj = sqrt(s_(j+1) / s_j) and, below the diagonal,
# M_ij = v_i v_j / sqrt(s_j s_(j+1)). So a product with M, a "fold", takes one backward pass.

cdef struct Fold:
    size rank
    const double* v
    double* diagonal
    double* below


cdef double prepare_fold(Fold* fold) noexcept nogil:
    """Returns 1 + v'v."""
    cdef size j
    cdef double total = 1
    for j in range(fold.rank):
        fold.diagonal[j] = sqrt(1 + fold.v[j] * fold.v[j] / total)
        fold.below[j] = fold.v[j] / (total * fold.diagonal[j])
        total += fold.v[j] * fold.v[j]
    return total


cdef void fold_factor(const Fold* fold, double* lower, size ld) noexcept nogil:
    """Several rows go together, since each one's pass is a chain of dependent sums."""
    cdef double tails[4]
    cdef double entry
    cdef size block, i, j
    for block in range(pieces(fold.rank, 4)):
        memset(tails, 0, sizeof(tails))
        for j in range(min(4 * block + 4, fold.rank) - 1, -1, -1):
            for i in range(4):
                entry = lower[i * ld + j]
                lower[i * ld + j] = fold.diagonal[j] * entry + fold.below[j] * tails[i]
                tails[i] += fold.v[j] * entry
        lower += 4 * ld


cdef void absorb_chains(const Fold* fold, double variance, const double* gain, double count,
                        double recent, size width, const double* targets, floating* iterate,
                        double* total) noexcept nogil:
    """Update some chains, and fold their weights so that those keep their function.

    The average is (total + recent * iterate) / count, and moves by `gain` times its own error.
    """
    cdef double moves[2][2 * TILE]  # of the iterate along q, and of count * average along gain
    cdef double tails[2][2 * TILE]
    cdef double entry, q, g, diagonal, below
    cdef size k, r
    memset(moves, 0, sizeof(moves))
    memset(tails, 0, sizeof(tails))
    for k in range(fold.rank):
        q = fold.v[k]
        for r in range(width):
            moves[0][r] += q * iterate[k * width + r]
            moves[1][r] += q * total[k * width + r]
    for r in range(width):
        moves[1][r] = count * targets[r] - moves[1][r] - recent * moves[0][r]
        moves[0][r] = (targets[r] - moves[0][r]) / variance
    for k in range(fold.rank - 1, -1, -1):
        q, g, diagonal, below = fold.v[k], gain[k], fold.diagonal[k], fold.below[k]
        for r in range(width):
            entry = iterate[k * width + r] + q * moves[0][r]
            iterate[k * width + r] = <floating>(diagonal * entry + below * tails[0][r])
            tails[0][r] += q * entry
        for r in range(width):
            entry = total[k * width + r] + g * moves[1][r] - recent * q * moves[0][r]
            total[k * width + r] = diagonal * entry + below * tails[1][r]
            tails[1][r] += q * entry


def absorb(double[:, ::1] whitener not None, double[:, ::1] information not None,
           double[:, ::1] main not None, float[:, :, ::1] replicas not None,
           double[:, :, ::1] totals not None, const double[::1] q not None,
           const double[::1] u not None, double y, const double[::1] noise not None,
           double count, double recent):
    """Learn a row of unit noise whose plain features are whitener q, and also information u.

    `noise` is how far each replica's y lies from the main chain's. All arrays change in place.
    """
    cdef size rank = q.shape[0], ld = whitener.shape[0], width = 2 * TILE
    expect(0 < rank == u.shape[0] <= ld == whitener.shape[1] == main.shape[1] and ld % 4 == 0)
    expect(information.shape[0] == information.shape[1] == ld and main.shape[0] == 2)
    cdef size i, j, t, n_tiles = pieces(noise.shape[0], width)
    expect(replicas.shape[0] == totals.shape[0] == n_tiles)
    expect(replicas.shape[1] == totals.shape[1] == ld)
    expect(replicas.shape[2] == totals.shape[2] == width)
    cdef Scratch scratch = Scratch(6 * ld + n_tiles * width)
    cdef double* gain = scratch.data
    cdef double* solved = gain + ld
    cdef Fold by_q = Fold(rank, &q[0], gain + 2 * ld, gain + 3 * ld)
    cdef Fold by_u = Fold(rank, &u[0], gain + 4 * ld, gain + 5 * ld)
    cdef double* targets = gain + 6 * ld
    cdef double entry, variance
    with nogil:
        memset(gain, 0, (6 * ld + n_tiles * width) * sizeof(double))
        for j in range(noise.shape[0]):
            targets[j] = noise[j]
        # gain = whitener' information^-T u / (1 + u'u)
        variance = prepare_fold(&by_u)
        for i in range(rank):
            solved[i] = u[i] / variance
        for i in range(rank - 1, -1, -1):
            entry = solved[i] / information[i, i]
            simd.blend(1, padded(i), -entry, &information[i, 0], True, solved, 0)
            simd.blend(1, padded(i + 1), entry, &whitener[i, 0], True, gain, 0)
        variance = prepare_fold(&by_q)
        absorb_chains(&by_q, variance, gain, count, recent, 1, &y, &main[0, 0], &main[1, 0])
        for t in range(n_tiles):
            absorb_chains(&by_q, variance, gain, count, recent, width, targets + t * width,
                          &replicas[t, 0, 0], &totals[t, 0, 0])
        fold_factor(&by_q, &whitener[0, 0], ld)
        fold_factor(&by_u, &information[0, 0], ld)
