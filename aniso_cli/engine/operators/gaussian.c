// The plain filter of gaussian.py: down the columns into one padded line, then along it.
#include "operators/resampling.h"

typedef struct {
    const float *planes SHAPE(count, rows, columns);
    const int64_t *sources SHAPE(rows, taps_down);
    const float *weights_down SHAPE(rows, taps_down);
    const float *weights_across SHAPE(taps_across);
    // The column of each place in the line.
    const int64_t *padded SHAPE(columns + taps_across - 1);
    float *out SHAPE(count, rows, columns);
    Size first, last;
    Size count, rows, columns, taps_down, taps_across;
} Separable;

KERNEL separable(const Separable *a) {
    Size columns = a->columns, taps = a->taps_down, reach = a->taps_across / 2;
    REQUIRE(is_band(a->first, a->last, a->rows) && a->taps_across % 2);
    REQUIRE(all_below(a->sources + a->first * taps, (a->last - a->first) * taps, a->rows));
    REQUIRE(all_below(a->padded, columns + 2 * reach, columns));
    Scratch work = scratch(rounded_up(reach, LINE) + columns + reach);
    if (!work.block) return NO_MEMORY;
    float *middle = work.floats + rounded_up(reach, LINE), *line = middle - reach;
    for (Size c = 0; c < a->count; c++)
        for (Size i = a->first; i < a->last; i++) {
            Size plane = c * a->rows * columns;
            weighted_rows(a->planes + plane, a->sources + i * taps, columns,
                          a->weights_down + i * taps, taps, middle, columns);
            for (Size k = 0; k < reach; k++) {
                line[k] = middle[a->padded[k]];
                middle[columns + k] = middle[a->padded[reach + columns + k]];
            }
            weighted_rows(line, NULL, 1, a->weights_across, a->taps_across,
                          a->out + plane + i * columns, columns);
        }
    free(work.block);
    return DONE;
}
