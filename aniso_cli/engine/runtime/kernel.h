// What every kernel is made of.
//
// A kernel takes one struct, which dispatch.py reads from its source and fills. Each array is
// contiguous and has a SHAPE. A bare name there is a field too, which is taken from the arrays;
// the other fields are the arguments of the call, in their order.
#pragma once

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef ptrdiff_t Size;

#define SHAPE(...)
#ifdef _WIN32
#define KERNEL __declspec(dllexport) int
#else
#define KERNEL int
#endif

// What a kernel returns. Shapes are checked by then; it refuses indices that are out of range.
enum { DONE, NO_MEMORY, REFUSED };
#define REQUIRE(condition) \
    if (!(condition)) return REFUSED

#define INLINE static inline __attribute__((always_inline))
// A loop whose turns do not depend on each other, so that the compiler vectorises it.
#define EACH(j, count) _Pragma("omp simd") for (Size j = 0; j < (count); j++)
// A short loop of known length, so that its arrays stay in registers.
#ifdef __clang__
#define UNROLLED(k, count) _Pragma("unroll") for (int k = 0; k < (count); k++)
#else
#define UNROLLED(k, count) _Pragma("GCC unroll 32") for (int k = 0; k < (count); k++)
#endif

// Floats in a cache line.
enum { LINE = 16 };
static const float TINY = 1e-20f;

INLINE Size lesser(Size a, Size b) { return b < a ? b : a; }
INLINE Size greater(Size a, Size b) { return b > a ? b : a; }
INLINE Size rounded_up(Size count, Size unit) { return (count + unit - 1) / unit * unit; }
// The length of a row of `lined_zeros`.
INLINE Size lined(Size columns) { return rounded_up(columns, LINE) + LINE; }
INLINE int is_band(Size first, Size last, Size rows) { return 0 <= first && last <= rows; }

// NaN in `a` stays, so that a diverged run is seen.
INLINE float at_most(float a, float b) { return b < a ? b : a; }
INLINE float at_least(float a, float b) { return b > a ? b : a; }
INLINE float squared(float a) { return a * a; }

// Zeros that start on a cache line. `block` is NULL without memory, and is what to free.
typedef struct {
    void *block;
    float *floats;
} Scratch;

INLINE Scratch scratch(Size count) {
    float *block = calloc(count + LINE, sizeof(float));
    return (Scratch){block, block ? block + -((uintptr_t)block / sizeof(float)) % LINE : NULL};
}

INLINE void clear(float *values, Size count) { memset(values, 0, count * sizeof(float)); }
