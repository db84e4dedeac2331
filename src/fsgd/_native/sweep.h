/* The replicas' sweep, included once for each precision with SWEEP, REAL, VECTOR and PASS defined.
 * One pass over the tile, which stays in the first-level cache, applies the updates of PASS rows
 * and forms the predictions for the next PASS. A second row's prediction then lacks the first
 * one's update, which is added through their inner product. That rounds differently from taking
 * them singly, so single precision, where chunking would show, has a PASS of 1. */
static void SWEEP(simd_size rows, simd_size rank, const REAL *q, simd_size ldq, const double *step,
                  const double *residual, REAL *w, REAL *d) {
    enum { STRIDE = SIMD_TILE_BYTES / sizeof(VECTOR), HELD = LANES == 8 ? 4 : 4 / PASS };
    FLUSH_BEGIN;
    for (int first = 0; first < STRIDE; first += HELD) {
        VECTOR b[PASS][HELD], prediction[PASS][HELD];
        const REAL *previous[PASS], *next[PASS];
        /* The first pass has nothing to apply, and predictions past the last row are unused. */
        UNROLL for (int p = 0; p < PASS; p++) {
            next[p] = q;
            UNROLL for (int v = 0; v < HELD; v++) b[p][v] = (VECTOR){0};
        }
        for (simd_size i = 0; i < rows + PASS; i += PASS) {
            UNROLL for (int p = 0; p < PASS; p++) {
                previous[p] = next[p];
                next[p] = q + (i + p < rows ? i + p : 0) * ldq;
                UNROLL for (int v = 0; v < HELD; v++) prediction[p][v] = (VECTOR){0};
            }
            VECTOR *tile = (VECTOR *)d + first;
            UNROLL_BY_4 for (simd_size k = 0; k < rank; k++, tile += STRIDE) {
                VECTOR moved[HELD];
                UNROLL for (int v = 0; v < HELD; v++) moved[v] = tile[v];
                UNROLL for (int p = 0; p < PASS; p++) {
                    VECTOR entry = previous[p][k] - (VECTOR){0};
                    UNROLL for (int v = 0; v < HELD; v++) ADD_PRODUCT(moved[v], entry, b[p][v]);
                }
                UNROLL for (int v = 0; v < HELD; v++) tile[v] = moved[v];
                UNROLL for (int p = 0; p < PASS; p++) {
                    VECTOR entry = next[p][k] - (VECTOR){0};
                    UNROLL for (int v = 0; v < HELD; v++)
                        ADD_PRODUCT(prediction[p][v], entry, moved[v]);
                }
            }
            UNROLL for (int p = 0; p < PASS; p++) {
                if (i + p >= rows) {
                    UNROLL for (int v = 0; v < HELD; v++) b[p][v] = (VECTOR){0};
                    continue;
                }
#if PASS == 2
                if (p == 1) {
                    double inner = dot(ldq, next[0], next[1]);
                    UNROLL for (int v = 0; v < HELD; v++) prediction[1][v] += inner * b[0][v];
                }
#endif
                VECTOR *multiplier = (VECTOR *)w + (i + p) * STRIDE + first;
                REAL gain = (REAL)step[i + p], error = (REAL)residual[i + p];
                UNROLL for (int v = 0; v < HELD; v++)
                    multiplier[v] = b[p][v] =
                        gain * (multiplier[v] * (error - prediction[p][v]) - error);
            }
        }
    }
    FLUSH_END;
}

#undef SWEEP
#undef REAL
#undef VECTOR
#undef PASS
#undef ADD_PRODUCT
