// The weighted sum of rows that resampling.c and gaussian.c share.
#pragma once

#include "runtime/lanes.h"

INLINE int all_below(const int64_t *indices, Size count, Size limit) {
    for (Size k = 0; k < count; k++)
        if (indices[k] < 0 || indices[k] >= limit) return 0;
    return 1;
}

// out[j] = Σ_k weights[k] · values[rows[k] · stride + j]. Without `rows`, they are 0, 1, 2, ...
INLINE void weighted_rows(const float *values, const int64_t *rows, Size stride,
                          const float *weights, Size taps, float *out, Size columns) {
    enum { SUMS = WIDTH < 16 ? 8 : 4 };  // at once, so that they do not wait for each other
    Size j = 0;
    for (; j + SUMS * WIDTH <= columns; j += SUMS * WIDTH) {
        Lanes sums[SUMS] = {0};
        for (Size k = 0; k < taps; k++) {
            const float *row = values + (rows ? rows[k] : k) * stride + j;
            UNROLLED(n, SUMS) sums[n] += weights[k] * load(row + n * WIDTH);
        }
        UNROLLED(n, SUMS) store(out + j + n * WIDTH, sums[n]);
    }
    for (; j < columns; j += WIDTH) {
        Lanes sum = filled(0);
        for (Size k = 0; k < taps; k++)
            sum += weights[k] * load_part(values + (rows ? rows[k] : k) * stride + j, columns - j);
        store_part(out + j, sum, columns - j);
    }
}
