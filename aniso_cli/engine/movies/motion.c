// The loop of `motion.warped`.
#include "runtime/lanes.h"

typedef struct {
    const float *planes SHAPE(count, rows, columns);
    const float *flow SHAPE(2, rows, columns);
    float *out SHAPE(count, rows, columns);
    Size first, last;
    Size count, rows, columns;
} Warp;

// `_cubic` for the four pixels around a place that is t beyond the second.
INLINE Four taps(float t) {
    const float a = -0.7f;
    const Four cubic = {a, a + 2, -a - 2, -a}, quadratic = {-2 * a, -a - 3, 2 * a + 3, a};
    return ((cubic * t + quadratic) * t + (Four){a, 0, -a, 0}) * t + (Four){0, 1, 0, 0};
}

// NaN becomes 0, so that no index is out of bounds.
INLINE float within(float place, float last) { return place > 0 ? at_most(place, last) : 0; }

INLINE Size clamped(Size index, Size size) { return lesser(greater(index, 0), size - 1); }

// Four pixels of a row from `left` on. Its ends go on.
INLINE Four run_of(const float *row, Size left, Size columns) {
    if (left >= 0 && left + 4 <= columns) return load_four(row + left);
    return (Four){row[clamped(left, columns)], row[clamped(left + 1, columns)],
                  row[clamped(left + 2, columns)], row[clamped(left + 3, columns)]};
}

KERNEL warp(const Warp *a) {
    REQUIRE(is_band(a->first, a->last, a->rows));
    Size rows = a->rows, columns = a->columns, plane = rows * columns;
    for (Size i = a->first; i < a->last; i++)
        for (Size j = 0; j < columns; j++) {
            Size at = i * columns + j, starts[4];
            float y = within(i + a->flow[at], rows - 1);
            float x = within(j + a->flow[plane + at], columns - 1);
            Size top = (Size)y, left = (Size)x;
            Four down = taps(y - top), across = taps(x - left);
            UNROLLED(k, 4) starts[k] = clamped(top + k - 1, rows) * columns;
            for (Size c = 0; c < a->count; c++) {
                const float *values = a->planes + c * plane;
                Four sums = {0};
                UNROLLED(k, 4) sums += down[k] * run_of(values + starts[k], left - 1, columns);
                sums *= across;
                a->out[c * plane + at] = (sums[0] + sums[1]) + (sums[2] + sums[3]);
            }
        }
    return DONE;
}
