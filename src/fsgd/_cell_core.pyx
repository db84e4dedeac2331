"""The compiled core of the cells engine: tables of sums, and Kalman recursions."""

import threading

import numpy as np

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.float cimport DBL_EPSILON
from libc.math cimport exp, expm1
from libc.signal cimport SIGINT
from libc.stdint cimport int32_t, int64_t, uint64_t, uintptr_t
from libc.string cimport memcpy, memmove, memset

ctypedef Py_ssize_t size

include "_native/platform.pxi"
include "_native/cells/table.pxi"
include "_native/cells/bins.pxi"
include "_native/cells/ranks.pxi"
include "_native/cells/markov.pxi"
include "_native/joint/moments.pxi"
