# A shard's sums over rows, for a pilot on a fixed basis. In NumPy each block would need fresh
# temporaries, and a Dask worker gives those back to the system at once: over half the time.


def shard_sums(Evaluator kernel not None, const double[:, ::1] landmarks not None,
               const double[:, ::1] factor not None, const double[::1] first_fit not None,
               const double[:, ::1] X not None, const double[::1] y not None,
               const double[::1] weights not None, Multipliers multipliers not None,
               const uint64_t[::1] keys not None, double[:, ::1] errors not None):
    """Returns P'P, P'y, P'((w - 1) e) and the weighted variance that the basis misses.

    P, y and the errors e about `first_fit` are scaled to unit noise in those. `errors` gets each
    row's own e and its precision.
    """
    cdef Basis basis = basis_of(landmarks.shape[0], factor, None)
    cdef size n = y.shape[0], rank = basis.rank, ldq = padded(rank)
    expect(rank > 0 and first_fit.shape[0] == rank)
    expect(X.shape[1] == landmarks.shape[1] == kernel.n_features)
    expect(X.shape[0] == weights.shape[0] == errors.shape[0] == n and errors.shape[1] == 2)
    basis.landmarks = &landmarks[0, 0]
    cdef Draws draws = multipliers.for_rows(n, 0, keys, None)
    cdef size n_tiles = pieces(draws.n_replicas, TILE)

    lower, moment = np.zeros((rank, ldq)), np.zeros(ldq)
    noise = np.zeros((rank, n_tiles * TILE))
    cdef double[:, ::1] gram_sum = lower, noise_sum = noise
    cdef double[::1] moment_sum = moment
    cdef const double[::1] fit = np.pad(first_fit, (0, ldq - rank))
    cdef Scratch scratch = Scratch(BLOCK * (ldq + TILE) + rank * GROUP)
    cdef double* p = scratch.data
    cdef double* drawn = p + BLOCK * ldq
    cdef double* work = drawn + BLOCK * TILE
    cdef double prior[BLOCK]
    cdef double explained[BLOCK]
    cdef double scaled[BLOCK]  # errors
    cdef double unused[GROUP]
    cdef double root, missed, missed_sum = 0
    cdef size b, g, i, r, t, row, rows

    with nogil:
        for b in range(pieces(n, BLOCK)):
            row, rows = b * BLOCK, min(n - b * BLOCK, <size>BLOCK)
            for g in range(pieces(rows, GROUP)):
                features_of(kernel, &basis, &X[row + g * GROUP, 0],
                            min(rows - g * GROUP, <size>GROUP), work, p + g * GROUP * ldq, ldq,
                            &prior[g * GROUP], &explained[g * GROUP], unused)
            if kernel.error is not None:
                break
            for i in range(rows):
                missed = weights[row + i] * max(prior[i] - explained[i], 0.0)
                missed_sum += missed
                errors[row + i, 0] = y[row + i] - simd.dot(ldq, p + i * ldq, &fit[0])
                errors[row + i, 1] = weights[row + i] / (1 + missed)
                root = sqrt(errors[row + i, 1])
                scaled[i] = root * errors[row + i, 0]
                simd.blend(1, ldq, root, p + i * ldq, False, p + i * ldq, 0)
                simd.blend(1, ldq, root * y[row + i], p + i * ldq, True, &moment_sum[0], 0)
            for t in range(pieces(rank, TILE)):
                simd.product(rank - t * TILE, min(ldq - t * TILE, <size>TILE), rows, p + t * TILE,
                             1, ldq, p + t * TILE, ldq, &gram_sum[t * TILE, t * TILE], ldq)
            for t in range(n_tiles):
                for i in range(rows):
                    draw(&draws, row + i, t * TILE, TILE, drawn + i * TILE)
                    for r in range(TILE):
                        drawn[i * TILE + r] = (drawn[i * TILE + r] - 1) * scaled[i]
                simd.product(rank, TILE, rows, p, 1, ldq, drawn, TILE, &noise_sum[0, t * TILE],
                             n_tiles * TILE)
    kernel.raise_pending()
    gram = np.tril(lower[:, :rank])
    return gram + np.tril(gram, -1).T, moment[:rank], noise[:, :draws.n_replicas], missed_sum
