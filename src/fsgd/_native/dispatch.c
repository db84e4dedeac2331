#include "simd.h"

extern const simd_table simd_portable, simd_avx2, simd_avx512;

const simd_table *simd_available(int index) {
#ifdef FSGD_X86_PATHS
    if (__builtin_cpu_supports("avx512f") && index-- == 0) return &simd_avx512;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") && index-- == 0)
        return &simd_avx2;
#endif
    return index == 0 ? &simd_portable : NULL;
}
