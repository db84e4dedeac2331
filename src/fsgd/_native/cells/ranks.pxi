# Ranks within groups, and the pooling of points of like rank, for a quantile's sketch.


def sort_keys(const size[::1] group not None, const double[::1] y not None, double centre,
              int row_bits, int group_bits):
    """Whole numbers of a row's group, the leading bits of its y less `centre`, and its number."""
    cdef size i
    expect(group.shape[0] == y.shape[0] and 0 < group_bits < 64 - row_bits <= 64)
    result = np.empty(y.shape[0], np.uint64)
    cdef uint64_t[::1] keys = result
    with nogil:
        for i in range(y.shape[0]):
            keys[i] = ordered_bits(y[i] - centre) >> (row_bits + group_bits) << row_bits
            keys[i] |= <uint64_t>group[i] << (64 - group_bits) | <uint64_t>i
    return result


def mid_ranks(const size[::1] group not None, const double[::1] y not None,
              const double[::1] weight not None):
    """For sorted points, the share of each one's group below it. Ties count as half below."""
    cdef size i, tie, end, first = 0, n = y.shape[0]
    cdef double total, below, tied
    expect(group.shape[0] == weight.shape[0] == n)
    result = np.empty(n)
    cdef double[::1] ranks = result
    with nogil:
        while first < n:
            end, total, below = first, 0, 0
            while end < n and group[end] == group[first]:
                total += weight[end]
                end += 1
            while first < end:
                tie, tied = first + 1, weight[first]
                while tie < end and y[tie] == y[first]:
                    tied += weight[tie]
                    tie += 1
                for i in range(first, tie):
                    ranks[i] = (below + tied / 2) / total
                first, below = tie, below + tied
    return result


def pool_runs(const size[::1] group not None, const double[::1] band not None,
              const double[:, ::1] points not None):
    """The mean x, the mean y and the weight of each run of points with one group and band."""
    cdef size end, first = 0, count = 0, n = points.shape[1]
    cdef double total, x, y
    expect(points.shape[0] == 3 and group.shape[0] == band.shape[0] == n)
    result = np.empty((n, 3))
    cdef double[:, ::1] pooled = result
    with nogil:
        while first < n:
            end, total, x, y = first + 1, points[2, first], 0, 0
            while end < n and group[end] == group[first] and band[end] == band[first]:
                total += points[2, end]
                # About the first, so that a tie stays exact.
                x += points[2, end] * (points[0, end] - points[0, first])
                y += points[2, end] * (points[1, end] - points[1, first])
                end += 1
            pooled[count, 0] = points[0, first] + x / total
            pooled[count, 1] = points[1, first] + y / total
            pooled[count, 2] = total
            first, count = end, count + 1
    return result[:count].T.copy()
