// The loop of `motion.warped`.
#include "runtime/lanes.h"

typedef struct {
    const float *planes SHAPE(count, rows, columns);
    const float *flow SHAPE(2, rows, columns);
    float *out SHAPE(count, rows, columns);
    Size first, last;
    Size count, rows, columns;
} Warp;

// So many pixels of a row get their places and weights at once, in a loop that is vectorised.
enum { RUN = 64 };

typedef struct {
    // The second of the four pixels around each place, and `_cubic` for all four.
    int32_t second[RUN];
    float weights[RUN][4];
} Taps;

// NaN becomes 0, so that no index is out of bounds.
INLINE float within(float place, float last) { return place > 0 ? at_most(place, last) : 0; }

// Along an axis of that size, for the places start + k · step + flow[k].
INLINE void find_taps(const float *flow, int count, float start, float step, Size size, Taps *out) {
    const float a = -0.7f, last = size - 1;
    EACH(k, count) {
        float place = within(start + (int)k * step + flow[k], last);
        float t = place - (out->second[k] = (int32_t)place), s = 1 - t;
        out->weights[k][0] = a * t * s * s;
        out->weights[k][1] = 1 + t * t * ((a + 2) * t - a - 3);
        out->weights[k][2] = 1 + s * s * ((a + 2) * s - a - 3);
        out->weights[k][3] = a * s * t * t;
    }
}

INLINE Size clamped(Size index, Size size) { return lesser(greater(index, 0), size - 1); }

// Four pixels of a row from `left` on. Its ends go on.
INLINE Four run_of(const float *row, Size left, Size columns) {
    return (Four){row[clamped(left, columns)], row[clamped(left + 1, columns)],
                  row[clamped(left + 2, columns)], row[clamped(left + 3, columns)]};
}

INLINE float sample(const float *plane, Size rows, Size columns, const Taps *down,
                    const Taps *across, Size k) {
    Size top = down->second[k] - 1, left = across->second[k] - 1;
    Four sums = {0};
    if (is_band(top, top + 4, rows) && is_band(left, left + 4, columns))
        UNROLLED(n, 4) sums += down->weights[k][n] * load_four(plane + (top + n) * columns + left);
    else
        for (Size n = 0; n < 4; n++)
            sums += down->weights[k][n] *
                    run_of(plane + clamped(top + n, rows) * columns, left, columns);
    sums *= load_four(across->weights[k]);
    sums += SHUFFLED(FourIntegers, sums, sums, 2, 3, 0, 1);
    return sums[0] + sums[1];
}

KERNEL warp(const Warp *a) {
    Size rows = a->rows, columns = a->columns, plane = rows * columns;
    REQUIRE(is_band(a->first, a->last, rows) && greater(rows, columns) < INT32_MAX / 2);
    Taps down, across;
    for (Size i = a->first; i < a->last; i++)
        for (Size j = 0; j < columns; j += RUN) {
            Size at = i * columns + j, count = lesser(RUN, columns - j);
            find_taps(a->flow + at, count, i, 0, rows, &down);
            find_taps(a->flow + plane + at, count, j, 1, columns, &across);
            for (Size c = 0; c < a->count; c++) {
                const float *values = a->planes + c * plane;
                float *out = a->out + c * plane + at;
                for (Size k = 0; k < count; k++)
                    out[k] = sample(values, rows, columns, &down, &across, k);
            }
        }
    return DONE;
}
