# Reductions that take NumPy several calls, whose fixed cost a stream of single rows would feel.


def largest_magnitude(const double[::1] values not None):
    cdef size i
    cdef double largest = 0
    for i in range(values.shape[0]):
        largest = max(largest, fabs(values[i]))
    return largest


def largest_gain(Evaluator kernel not None, const double[:, ::1] X not None,
                 const double[::1] steps not None):
    """The most that step * K(x, x) is at any row."""
    expect(X.shape[0] == steps.shape[0] and X.shape[1] == kernel.n_features)
    cdef double diagonal[GROUP]
    cdef double largest = 0
    cdef size g, i, count
    with nogil:
        for g in range(pieces(X.shape[0], GROUP)):
            count = min(X.shape[0] - g * GROUP, <size>GROUP)
            kernel.fill_diagonal(&X[g * GROUP, 0], count, diagonal)
            for i in range(count):
                largest = max(largest, fabs(steps[g * GROUP + i] * diagonal[i]))
    kernel.raise_pending()
    return largest


def standard_errors(const double[:, :] deviations not None):
    """The root of each row's sum of squares, over one less than its length."""
    cdef size i, j, count = deviations.shape[1]
    expect(count > 1)
    result = np.empty(deviations.shape[0])
    cdef double[::1] out = result
    cdef size whole = count - count % SIMD_PAD
    cdef double squares, root
    if deviations.strides[1] != sizeof(double):
        deviations = np.ascontiguousarray(deviations)
    with nogil:
        for i in range(deviations.shape[0]):
            squares = simd.dot(whole, &deviations[i, 0], &deviations[i, 0])
            for j in range(whole, count):
                squares += deviations[i, j] * deviations[i, j]
            root = sqrt(squares)
            if not 1e-140 < root < 1e140:  # the squares may have left the range
                root = 0
                for j in range(count):
                    root = hypot(root, deviations[i, j])
            out[i] = root / sqrt(count - 1)
    return result


def widen(double[:, ::1] extent not None, const double[:, ::1] X not None):
    """Stretch each feature's least and greatest value to take in X."""
    cdef size i, c
    expect(extent.shape[0] == 2 and extent.shape[1] == X.shape[1])
    with nogil:
        for i in range(X.shape[0]):
            for c in range(X.shape[1]):
                if X[i, c] < extent[0, c]:
                    extent[0, c] = X[i, c]
                if X[i, c] > extent[1, c]:
                    extent[1, c] = X[i, c]
