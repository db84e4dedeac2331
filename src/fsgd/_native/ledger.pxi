# Running sums of residuals over bins of each feature, and the noise level in those bins.

cdef enum:
    BINS = 128
    HISTOGRAM = 1025
    # Standardised residuals are binned evenly in z / (|z| + SQUEEZE), which keeps the tails.
    SQUEEZE = 3

LEDGER_BINS = BINS
HISTOGRAM_BINS = HISTOGRAM
HISTOGRAM_SQUEEZE = SQUEEZE

cpdef enum Running:
    PRODUCTS          # the sum of z times the previous z
    SQUARED_PRODUCTS
    SQUARES           # of z
    SQUARED_ERRORS
    PREVIOUS          # z


cdef inline size bin_of(const double* edges, double x) noexcept nogil:
    """How many of the BINS - 1 sorted edges lie below x."""
    cdef size found = 0, half = BINS // 2
    while half:
        found += half * (edges[found + half - 1] < x)
        half //= 2
    return found


def binned_product(const double[:, ::1] edges not None, const double[:, ::1] factors not None,
                   const double[:, ::1] X not None):
    """For each row, the product over features of the factor of its bin."""
    cdef size i, c, d = edges.shape[0]
    expect(X.shape[1] >= d == factors.shape[0] and edges.shape[1] + 1 == factors.shape[1] == BINS)
    result = np.empty(X.shape[0])
    cdef double[::1] out = result
    with nogil:
        for i in range(X.shape[0]):
            out[i] = 1
            for c in range(d):
                out[i] *= factors[c, bin_of(&edges[c, 0], X[i, c])]
    return result


@cython.final
cdef class Tally:
    """Binds a ledger's arrays. `sums` has shape (features, BINS, 3): count, sum z and sum z^2."""
    cdef const double[:, ::1] edges
    cdef double[:, :, ::1] sums
    cdef double[::1] histogram
    cdef double[::1] running  # indexed by Running

    def __cinit__(self, edges, sums, histogram, running):
        self.edges, self.sums = edges, sums
        self.histogram, self.running = histogram, running
        expect(edges.shape == (len(sums), BINS - 1))
        expect(sums.shape[1:] == (BINS, 3) and histogram.shape == (HISTOGRAM,))
        expect(running.shape == (len(Running),))

    def add(self, const double[:, ::1] X not None, const double[:, ::1] errors not None):
        """Enter z = error * sqrt(precision) for each row's (error, precision), if that is not 0."""
        cdef size i, c, found, d = self.edges.shape[0]
        cdef double z, product
        expect(X.shape[1] >= d and X.shape[0] == errors.shape[0] and errors.shape[1] == 2)
        with nogil:
            for i in range(X.shape[0]):
                z = errors[i, 0] * sqrt(errors[i, 1])
                if not (errors[i, 1] > 0 and fabs(z) < 1e50):
                    continue
                for c in range(d):
                    found = bin_of(&self.edges[c, 0], X[i, c])
                    self.sums[c, found, 0] += 1
                    self.sums[c, found, 1] += z
                    self.sums[c, found, 2] += z * z
                found = <size>((1 + z / (fabs(z) + SQUEEZE)) * HISTOGRAM / 2)
                self.histogram[min(found, HISTOGRAM - 1)] += 1
                product = z * self.running[<int>PREVIOUS]
                self.running[<int>PRODUCTS] += product
                self.running[<int>SQUARED_PRODUCTS] += product * product
                self.running[<int>SQUARES] += z * z
                self.running[<int>SQUARED_ERRORS] += errors[i, 0] * errors[i, 0]
                self.running[<int>PREVIOUS] = z
