# The update sweep for other Cython modules: `from fsgd.cython_api cimport sweep`.
# The functions need no GIL, start no threads and keep no state. `_core.pxd` describes them.

from fsgd._core cimport (
    SWEEP_BAD_ARGUMENT,
    SWEEP_NO_MEMORY,
    SWEEP_NOT_FINITE,
    SWEEP_OK,
    draw_multipliers,
    sweep,
)
