"""Calls the exported functions as another library would, on any arrays."""

cimport fsgd.cython_api as api
from libc.stdint cimport uint64_t

OK, BAD_ARGUMENT = api.SWEEP_OK, api.SWEEP_BAD_ARGUMENT
NOT_FINITE, NO_MEMORY = api.SWEEP_NOT_FINITE, api.SWEEP_NO_MEMORY


cdef double* address(array) except? NULL:
    return NULL if array is None or array.size == 0 else <double*><size_t>array.ctypes.data


def sweep(Py_ssize_t n_rows, Py_ssize_t rank, Py_ssize_t n_replicas, *arrays):
    cdef double* a[6]
    cdef int status
    for i in range(6):
        a[i] = address(arrays[i])
    with nogil:
        status = api.sweep(n_rows, rank, n_replicas, a[0], a[1], a[2], a[3], a[4], a[5])
    return status


def draw_multipliers(uint64_t seed, uint64_t key, Py_ssize_t n_replicas, array):
    cdef double* out = address(array)
    with nogil:
        api.draw_multipliers(seed, key, n_replicas, out)
