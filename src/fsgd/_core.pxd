# What the core exports to other modules, which take it from `fsgd.cython_api`.
# This is an ABI: compiled modules look these functions up by name and signature. Add, never change.

from libc.stdint cimport uint64_t


cdef enum:
    SWEEP_OK = 0
    SWEEP_BAD_ARGUMENT = 1  # a negative size or step, or NULL for an array that has elements
    SWEEP_NOT_FINITE = 2    # NaN or infinity in the input, or chains that overflowed
    SWEEP_NO_MEMORY = 3

# Each chain is a vector of `rank` weights. For each row, with features p and multiplier w,
#
#     iterate += step * w * (y - p'iterate) * p
#     total += iterate
#
# so that p'total / (rows so far) is the averaged estimate. Column 0 is the main chain, whose w is
# 1. Arrays are in C order. Unless the result is SWEEP_OK, nothing has been written.
cdef int sweep(
    Py_ssize_t n_rows,
    Py_ssize_t rank,
    Py_ssize_t n_replicas,
    const double* features,     # (n_rows, rank)
    const double* y,            # (n_rows,)
    const double* steps,        # (n_rows,)
    const double* multipliers,  # (n_rows, n_replicas)
    double* iterates,           # (rank, 1 + n_replicas), updated
    double* totals,             # (rank, 1 + n_replicas), updated
) noexcept nogil

# Writes n_replicas multipliers, each 0 or 2 with equal chance. They depend only on the seed, the
# key and the replica. Give a row's number as its key, or one key to all the rows of a group.
cdef void draw_multipliers(
    uint64_t seed, uint64_t key, Py_ssize_t n_replicas, double* out
) noexcept nogil
