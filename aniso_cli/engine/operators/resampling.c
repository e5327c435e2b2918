// The loops of resampling.py.
#include "operators/resampling.h"

typedef struct {
    const float *planes SHAPE(count, source_rows, columns);
    const int64_t *sources SHAPE(rows, taps);
    const float *weights SHAPE(rows, taps);
    float *out SHAPE(count, rows, columns);
    Size first, last;
    Size count, source_rows, rows, columns, taps;
} Combination;

KERNEL combine_rows(const Combination *a) {
    Size columns = a->columns, taps = a->taps;
    REQUIRE(is_band(a->first, a->last, a->rows));
    REQUIRE(all_below(a->sources + a->first * taps, (a->last - a->first) * taps, a->source_rows));
    for (Size c = 0; c < a->count; c++)
        for (Size i = a->first; i < a->last; i++)
            weighted_rows(a->planes + c * a->source_rows * columns, a->sources + i * taps, columns,
                          a->weights + i * taps, taps, a->out + (c * a->rows + i) * columns,
                          columns);
    return DONE;
}

typedef struct {
    const float *planes SHAPE(count, rows, columns);
    const double *ys SHAPE(places);
    const double *xs SHAPE(places);
    float *out SHAPE(count, places);
    Size count, rows, columns, places;
} Samples;

// NaN becomes 0, so that no index is out of bounds.
INLINE double within(double place, Size size) {
    return place > 0 ? (place < size - 1 ? place : size - 1) : 0;
}

KERNEL bilinear(const Samples *a) {
    Size rows = a->rows, columns = a->columns;
    REQUIRE(rows > 0 && columns > 0);
    for (Size k = 0; k < a->places; k++) {
        double y = within(a->ys[k], rows), x = within(a->xs[k], columns);
        Size i = (Size)y, j = (Size)x, down = i < rows - 1 ? columns : 0, right = j < columns - 1;
        for (Size c = 0; c < a->count; c++) {
            const float *above = a->planes + (c * rows + i) * columns + j, *below = above + down;
            double upper = above[0] + (x - j) * (above[right] - above[0]);
            double lower = below[0] + (x - j) * (below[right] - below[0]);
            a->out[c * a->places + k] = upper + (y - i) * (lower - upper);
        }
    }
    return DONE;
}

typedef struct {
    const float *planes SHAPE(count, rows, columns);
    float *out SHAPE(count, columns, rows);
    Size first, last;
    Size count, rows, columns;
} Turn;

// The side of a block that stays in the cache.
enum { BLOCK = 64 };

// By way of a copy, since rows a power of two apart share a few sets of the cache.
static void turn_block(const Turn *a, const float *from, float *to, Size height, Size width) {
    float block[BLOCK][BLOCK];
    Size i = 0, rows = a->rows, columns = a->columns;
    for (; i + 4 <= height; i += 4) {
        Size j = 0;
        for (; j + 4 <= width; j += 4) {
            Four part[4];
            UNROLLED(k, 4) part[k] = load_four(from + (i + k) * columns + j);
            transpose(part);
            UNROLLED(k, 4) store_four(&block[j + k][i], part[k]);
        }
        for (; j < width; j++) UNROLLED(k, 4) block[j][i + k] = from[(i + k) * columns + j];
    }
    for (; i < height; i++)
        for (Size j = 0; j < width; j++) block[j][i] = from[i * columns + j];
    for (Size j = 0; j < width; j++)
        for (i = 0; i < height; i += WIDTH)
            store_part(to + j * rows + i, load_part(&block[j][i], height - i), height - i);
}

// For these columns of the planes.
KERNEL turn(const Turn *a) {
    Size rows = a->rows, columns = a->columns;
    REQUIRE(is_band(a->first, a->last, columns));
    for (Size c = 0; c < a->count; c++)
        for (Size left = a->first; left < a->last; left += BLOCK)
            for (Size top = 0; top < rows; top += BLOCK)
                turn_block(a, a->planes + (c * rows + top) * columns + left,
                           a->out + (c * columns + left) * rows + top,
                           lesser(BLOCK, rows - top), lesser(BLOCK, a->last - left));
    return DONE;
}
