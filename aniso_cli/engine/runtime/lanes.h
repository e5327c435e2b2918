// A register of floats as one value. The compiler's vector types give it arithmetic and
// comparisons; what differs between processors is in this file alone.
#pragma once

#include "runtime/kernel.h"

#if defined(__AVX512F__)
#include <immintrin.h>
enum { WIDTH = 16, REGISTERS = 32 };
#define X86(name) _mm512_##name
#define SHIFTED_BY_ONE 15, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30
#elif defined(__AVX2__)
#include <immintrin.h>
enum { WIDTH = 8, REGISTERS = 16 };
#define X86(name) _mm256_##name
#define SHIFTED_BY_ONE 7, 8, 9, 10, 11, 12, 13, 14
#elif defined(__SSE2__)
#include <emmintrin.h>
enum { WIDTH = 4, REGISTERS = 16 };
#define X86(name) _mm_##name
#define SHIFTED_BY_ONE 3, 4, 5, 6
#else
#ifdef __aarch64__
#include <arm_neon.h>
#endif
enum { WIDTH = 4, REGISTERS = 32 };
#define SHIFTED_BY_ONE 3, 4, 5, 6
#endif

typedef float Lanes __attribute__((vector_size(4 * WIDTH)));
// Also what a comparison gives: all bits set where it holds.
typedef int32_t Integers __attribute__((vector_size(4 * WIDTH)));
// Four floats, on any processor.
typedef float Four __attribute__((vector_size(16)));
typedef int32_t FourIntegers __attribute__((vector_size(16)));

// Lanes picked by their number, in which those of `b` follow those of `a`.
#ifdef __clang__
#define SHUFFLED(Order, a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLED(Order, a, b, ...) __builtin_shuffle(a, b, (Order){__VA_ARGS__})
#endif

INLINE Lanes filled(float value) { return value - (Lanes){0}; }

INLINE Lanes load(const float *from) {
    Lanes value;
    memcpy(&value, from, sizeof value);
    return value;
}

INLINE Four load_four(const float *from) {
    Four value;
    memcpy(&value, from, sizeof value);
    return value;
}

INLINE void store(float *to, Lanes value) { memcpy(to, &value, sizeof value); }
INLINE void store_four(float *to, Four value) { memcpy(to, &value, sizeof value); }

// Where only `left` floats may be touched. The lanes beyond read as 0.
INLINE Lanes load_part(const float *from, Size left) {
    if (__builtin_expect(left >= WIDTH, 1)) return load(from);
#if defined(__AVX512F__)
    return _mm512_maskz_loadu_ps((1 << left) - 1, from);
#elif defined(__AVX2__)
    return _mm256_maskload_ps(from, (__m256i)((Integers){0, 1, 2, 3, 4, 5, 6, 7} < (int)left));
#else
    return (Lanes){from[0], left > 1 ? from[1] : 0, left > 2 ? from[2] : 0, 0};
#endif
}

INLINE void store_part(float *to, Lanes value, Size left) {
    if (__builtin_expect(left >= WIDTH, 1)) {
        store(to, value);
        return;
    }
#if defined(__AVX512F__)
    _mm512_mask_storeu_ps(to, (1 << left) - 1, value);
#elif defined(__AVX2__)
    _mm256_maskstore_ps(to, (__m256i)((Integers){0, 1, 2, 3, 4, 5, 6, 7} < (int)left), value);
#else
    to[0] = value[0];
    if (left > 1) to[1] = value[1];
    if (left > 2) to[2] = value[2];
#endif
}

INLINE Lanes where(Integers holds, Lanes a, Lanes b) {
    return (Lanes)(((Integers)a & holds) | ((Integers)b & ~holds));
}

// NaN in `a` stays, so that a diverged run is seen.
#ifdef X86
INLINE Lanes minimum(Lanes a, Lanes b) { return X86(min_ps)(b, a); }
INLINE Lanes maximum(Lanes a, Lanes b) { return X86(max_ps)(b, a); }
#else
INLINE Lanes minimum(Lanes a, Lanes b) { return where(b < a, b, a); }
INLINE Lanes maximum(Lanes a, Lanes b) { return where(b > a, b, a); }
#endif

// Afterwards `low` has the lesser of each pair, and `high` the greater.
INLINE void order(Integers *low, Integers *high) {
    Integers a = *low, b = *high;
#ifdef __AVX2__
    typedef long long Untyped __attribute__((vector_size(4 * WIDTH)));
    *low = (Integers)X86(min_epi32)((Untyped)a, (Untyped)b);
    *high = (Integers)X86(max_epi32)((Untyped)a, (Untyped)b);
#else
    Integers swapped = (a ^ b) & (b < a);
    *low = a ^ swapped, *high = b ^ swapped;
#endif
}

INLINE Lanes root(Lanes a) {
#if defined(X86)
    return X86(sqrt_ps)(a);
#elif defined(__aarch64__)
    return vsqrtq_f32(a);
#else
    return (Lanes){sqrtf(a[0]), sqrtf(a[1]), sqrtf(a[2]), sqrtf(a[3])};
#endif
}

INLINE Lanes square(Lanes a) { return a * a; }
INLINE Lanes absolute(Lanes a) { return (Lanes)((Integers)a & INT32_MAX); }

INLINE Lanes with_sign(Lanes a, Lanes sign) {
    return (Lanes)((Integers)absolute(a) | ((Integers)sign & INT32_MIN));
}

// 2ⁿ · eʳ with |r| ≤ ln 2 / 2, for |x| < 87.
INLINE Lanes exponential(Lanes x) {
    // Adding 1.5 · 2²³ rounds to a whole number, and leaves it in the lowest bits.
    const float rounding = 0x1.8p23f, ln2 = 0.69314718f;
    Lanes n = x * (1 / ln2) + rounding, r = x - (n - rounding) * ln2;
    const float terms[] = {1 / 720.f, 1 / 120.f, 1 / 24.f, 1 / 6.f, 1 / 2.f, 1, 1};
    Lanes series = filled(1 / 5040.f);
    UNROLLED(k, 7) series = series * r + terms[k];
    return series * (Lanes)((((Integers)n + 127) & 0xFF) << 23);
}

// The left neighbours of the lanes of `later`, which follow those of `earlier` in a row.
INLINE Lanes shifted(Lanes earlier, Lanes later) {
    return SHUFFLED(Integers, earlier, later, SHIFTED_BY_ONE);
}

INLINE double total(Lanes a) {
    double sum = 0;
    UNROLLED(k, WIDTH) sum += a[k];
    return sum;
}

INLINE Four low_halves(Four a, Four b) { return SHUFFLED(FourIntegers, a, b, 0, 4, 1, 5); }
INLINE Four high_halves(Four a, Four b) { return SHUFFLED(FourIntegers, a, b, 2, 6, 3, 7); }

INLINE void transpose(Four rows[4]) {
    Four a = low_halves(rows[0], rows[2]), b = low_halves(rows[1], rows[3]);
    Four c = high_halves(rows[0], rows[2]), d = high_halves(rows[1], rows[3]);
    rows[0] = low_halves(a, b), rows[1] = high_halves(a, b);
    rows[2] = low_halves(c, d), rows[3] = high_halves(c, d);
}

// The sums of the lanes of four values.
INLINE Four totals(const Lanes values[4]) {
    Four sums[4];
    UNROLLED(k, 4) {
        union {
            Lanes whole;
            Four parts[WIDTH / 4];
        } value = {values[k]};
        sums[k] = value.parts[0];
        UNROLLED(part, WIDTH / 4 - 1) sums[k] += value.parts[part + 1];
    }
    transpose(sums);
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}
