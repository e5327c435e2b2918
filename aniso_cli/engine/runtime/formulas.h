// What the loops share that tracing.py writes for the per-pixel formulas.
#pragma once

#include "runtime/lanes.h"

// A formula may drop some values of those that it calls.
#pragma GCC diagnostic ignored "-Wunused-variable"

typedef struct {
    // Of each plane, then of each value: its address, and the bytes to its next component and row.
    const int64_t *places SHAPE(arrays, 3);
    const float *numbers SHAPE(number_count);
    Size components;
    Size columns;
    // Whether a value's one component takes the mean over those of the planes.
    Size averaged;
    Size first, last;
    Size arrays, number_count;
} Pixels;

INLINE float *row_of(const Pixels *a, Size array, Size c, Size i) {
    const int64_t *place = a->places + 3 * array;
    return (float *)(intptr_t)(place[0] + c * place[1] + i * place[2]);
}

// Stores this share of a value, on top of what is there if it `adds`.
INLINE void put(float *to, Size left, Lanes value, float share, int adds) {
    store_part(to, adds ? share * value + load_part(to, left) : share * value, left);
}
