# Multipliers are a pure function of (seed, row or group, replica), so there is no generator state.

cdef enum:
    TABLE_SIZE = 65536

QUANTILES = TABLE_SIZE

cdef struct Draws:
    uint64_t seed
    size n_replicas
    const float* table      # quantiles of the distribution; NULL for {0, 2}
    const uint64_t* keys    # one a row; NULL to use the row's number
    uint64_t first_row
    const double* given     # the caller's own, (rows, n_replicas); or NULL

cdef float TWO_POINT[256][8]  # the eight {0, 2} multipliers that a random byte stands for
for _byte in range(256):
    for _bit in range(8):
        TWO_POINT[_byte][_bit] = 2 * ((_byte >> _bit) & 1)


cdef inline uint64_t splitmix(uint64_t state, uint64_t counter) noexcept nogil:
    cdef uint64_t z = state + (counter + 1) * 0x9E3779B97F4A7C15ULL
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return z ^ (z >> 31)


cdef void draw(const Draws* draws, size row, size first, size count,
               floating* out) noexcept nogil:
    """One row's multipliers for `count` replicas from `first` on; both are multiples of 8.

    Columns past the last replica get 1, which makes them copies of the main chain.
    """
    cdef size j, k, real = max(min(count, draws.n_replicas - first), 0)
    cdef uint64_t bits = 0
    cdef uint64_t key = draws.keys[row] if draws.keys != NULL else draws.first_row + row
    cdef uint64_t state = splitmix(draws.seed ^ splitmix(0, key), 0)
    if draws.given != NULL:
        for j in range(real):
            out[j] = <floating>draws.given[row * draws.n_replicas + first + j]
    elif draws.table != NULL:
        for j in range(count // 4):
            bits = splitmix(state, first // 4 + j)
            for k in range(4):
                out[4 * j + k] = draws.table[(bits >> (16 * k)) & 0xFFFF]
    else:
        for j in range(count // 8):
            k = first // 8 + j
            if j == 0 or k % 8 == 0:
                bits = splitmix(state, k // 8) >> (8 * (k % 8))
            if floating is float:
                memcpy(out + 8 * j, TWO_POINT[bits & 0xFF], 8 * sizeof(float))
            else:
                for k in range(8):
                    out[8 * j + k] = TWO_POINT[bits & 0xFF][k]
            bits >>= 8
    for j in range(real, count):
        out[j] = 1


@cython.final
cdef class Multipliers:
    """A seeded distribution of multipliers: its table of quantiles, or None for {0, 2}."""
    cdef Draws draws
    cdef const float[::1] table

    def __cinit__(self, uint64_t seed, size n_replicas, const float[::1] table):
        expect(n_replicas >= 0 and (table is None or table.shape[0] == TABLE_SIZE))
        self.table = table
        self.draws = Draws(seed, n_replicas, NULL, NULL, 0, NULL)
        if table is not None:
            self.draws.table = &table[0]

    cdef Draws for_rows(self, size rows, uint64_t first_row, const uint64_t[::1] keys,
                        const double[:, ::1] given) except *:
        cdef Draws draws = self.draws
        draws.first_row = first_row
        if keys is not None and rows > 0:
            expect(keys.shape[0] == rows)
            draws.keys = &keys[0]
        if given is not None and rows > 0 and draws.n_replicas > 0:
            expect(given.shape[0] == rows and given.shape[1] == draws.n_replicas)
            draws.given = &given[0, 0]
        return draws

    def __call__(self, const uint64_t[::1] keys not None):
        """The multipliers of some rows or groups, shape (len(keys), n_replicas)."""
        cdef Draws draws = self.for_rows(keys.shape[0], 0, keys, None)
        cdef size i, width = padded(draws.n_replicas + 1)
        result = np.empty((keys.shape[0], width))
        cdef double[:, ::1] out = result
        with nogil:
            for i in range(keys.shape[0]):
                draw(&draws, i, 0, width, &out[i, 0])
        return result[:, :draws.n_replicas]
