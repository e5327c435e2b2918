// Which variant of the library this processor can run. Only the baseline is asked.
#include "runtime/kernel.h"

#ifdef __x86_64__
#include <cpuid.h>

static int has(unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; }
#endif

// Its place in `library.VARIANTS`.
KERNEL widest_variant(void) {
#ifdef __x86_64__
    unsigned a, b, c, d, saved;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !has(c, bit_OSXSAVE | bit_AVX | bit_FMA)) return 0;
    // The system has to save the wide registers too.
    const unsigned avx_registers = 0x06, avx512_registers = 0xE6;
    __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    if (!__get_cpuid_count(7, 0, &a, &b, &c, &d)) return 0;
    if (!has(saved, avx_registers) || !has(b, bit_AVX2)) return 0;
    const unsigned avx512 = bit_AVX512F | bit_AVX512VL | bit_AVX512DQ | bit_AVX512BW;
    return has(saved, avx512_registers) && has(b, avx512) ? 2 : 1;
#else
    return 0;
#endif
}
