"""The compiled core: kernel rows, multipliers, each engine's sweep, and queries.

Its only state is a `Tree`, which is a cache. Every entry point checks the shapes of its arrays,
then works on them without the GIL. Callers keep each call short, so that Ctrl-C is seen.
"""

import threading

import numpy as np

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Malloc, PyMem_Realloc
from cython cimport floating
from cython.parallel cimport prange, threadid
from libc.math cimport exp, fabs, fmod, hypot, log2, pow, sqrt
from libc.signal cimport SIGINT
from libc.stdint cimport uint64_t, uintptr_t
from libc.string cimport memcpy, memset

ctypedef Py_ssize_t size

include "_native/platform.pxi"
include "_native/multipliers.pxi"
include "_native/kernel_rows.pxi"
include "_native/small.pxi"
include "_native/exact.pxi"
include "_native/plan.pxi"
include "_native/tree.pxi"
include "_native/tree_sweep.pxi"
include "_native/features.pxi"
include "_native/pivots.pxi"
include "_native/sieve_trace.pxi"
include "_native/sieve.pxi"
include "_native/sieve_plain.pxi"
include "_native/sieve_whitened.pxi"
include "_native/absorb.pxi"
include "_native/shard_sums.pxi"
include "_native/ledger.pxi"
include "_native/exported.pxi"
