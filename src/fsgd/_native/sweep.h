/* The replicas' sweep, included once for each precision with SWEEP, REAL and VECTOR defined.
 * One pass over the tile, which stays in the first-level cache, applies a row's update and
 * forms the next row's prediction. */
static void SWEEP(simd_size rows, simd_size rank, const REAL *q, simd_size ldq, const double *step,
                  const double *residual, REAL *w, REAL *d) {
    enum { STRIDE = SIMD_TILE_BYTES / sizeof(VECTOR), HELD = 4 };
    FLUSH_BEGIN;
    for (int first = 0; first < STRIDE; first += HELD) {
        VECTOR *tile = (VECTOR *)d + first, b[HELD], prediction[HELD];
        UNROLL for (int v = 0; v < HELD; v++) b[v] = (VECTOR){0};
        /* The first pass has nothing to apply (b = 0), and the last one's prediction is unused. */
        for (simd_size i = 0; i <= rows; i++) {
            const REAL *previous = q + (i > 0 ? i - 1 : 0) * ldq;
            const REAL *next = q + (i < rows ? i : rows - 1) * ldq;
            UNROLL for (int v = 0; v < HELD; v++) prediction[v] = (VECTOR){0};
            for (simd_size k = 0; k < rank; k++) {
                REAL q_previous = previous[k], q_next = next[k];
                UNROLL for (int v = 0; v < HELD; v++) {
                    VECTOR moved = tile[k * STRIDE + v] + q_previous * b[v];
                    tile[k * STRIDE + v] = moved;
                    prediction[v] += q_next * moved;
                }
            }
            if (i == rows) break;
            VECTOR *multiplier = (VECTOR *)w + i * STRIDE + first;
            REAL gain = (REAL)step[i], error = (REAL)residual[i];
            UNROLL for (int v = 0; v < HELD; v++)
                multiplier[v] = b[v] = gain * (multiplier[v] * (error - prediction[v]) - error);
        }
    }
    FLUSH_END;
}

#undef SWEEP
#undef REAL
#undef VECTOR
