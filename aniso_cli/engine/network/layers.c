// The loops of layers.py. Both multiply lines of inputs by a matrix, in registers.
#include "runtime/lanes.h"

// The side of a tile, that of its window, and the tiles in a batch.
enum { TILE = 4, SPAN = 6, POINTS = SPAN * SPAN, BATCH = 24 };
// Channels come in multiples of this.
enum { NARROW = 8 };
// So many lines, by up to three registers of outputs, leave room for the factors.
enum { LINES = REGISTERS / 4 };

typedef struct {
    const float *lines[LINES];
    // Where each input lies in a line; without them, one after the other.
    const int64_t *offsets;
    Size inputs, outputs;
    // Its rows, and the lines of `out`, are filled up to whole cache lines.
    const float *matrix;
    float *out;
} Product;

INLINE void multiply_part(const Product *p, Size first, int registers) {
    Size stride = rounded_up(p->outputs, LINE);
    Lanes sums[LINES][3], weights[3];
    UNROLLED(i, LINES) UNROLLED(n, registers) sums[i][n] = filled(0);
    for (Size k = 0; k < p->inputs; k++) {
        Size at = p->offsets ? p->offsets[k] : k;
        UNROLLED(n, registers) weights[n] = load(p->matrix + k * stride + first + n * WIDTH);
        UNROLLED(i, LINES) UNROLLED(n, registers) sums[i][n] += p->lines[i][at] * weights[n];
    }
    UNROLLED(i, LINES) UNROLLED(n, registers)
        store(p->out + i * stride + first + n * WIDTH, sums[i][n]);
}

INLINE void multiply(const Product *p) {
    Size first = 0, left = rounded_up(p->outputs, WIDTH) / WIDTH;
    // One register alone is slow, so four go as two pairs.
    for (; left >= 3 && left != 4; left -= 3, first += 3 * WIDTH) multiply_part(p, first, 3);
    for (; left >= 2; left -= 2, first += 2 * WIDTH) multiply_part(p, first, 2);
    if (left) multiply_part(p, first, 1);
}

// How many of the channels from this one on a register may take.
INLINE Size channels_left(Size channels, Size channel) {
    return NARROW % WIDTH ? channels - channel : WIDTH;
}

typedef struct {
    const float *source SHAPE(height, width, inputs);
    const float *taps SHAPE(36, inputs, (outputs + 15) / 16 * 16);
    float *target SHAPE(height, width, outputs);
    Size rectify;
    Size first, last;
    Size height, width, inputs, outputs;
} Convolution;

// Bᵀ of Lavin and Gray, for the points 0, 1, −1, 2, −2 and ∞.
INLINE void to_points(const Lanes x[SPAN], Lanes points[SPAN]) {
    Lanes even = x[4] - 4 * x[2], odd = x[3] - 4 * x[1];
    Lanes wide_even = x[4] - x[2], wide_odd = x[3] - x[1];
    points[0] = 4 * (x[0] - x[2]) + wide_even;
    points[1] = even + odd;
    points[2] = even - odd;
    points[3] = wide_even + 2 * wide_odd;
    points[4] = wide_even - 2 * wide_odd;
    points[5] = x[5] - x[3] - 4 * wide_odd;
}

// Their Aᵀ.
INLINE void to_pixels(const Lanes x[SPAN], Lanes pixels[TILE]) {
    Lanes even = x[1] + x[2], odd = x[1] - x[2], wide_even = x[3] + x[4], wide_odd = x[3] - x[4];
    pixels[0] = x[0] + even + wide_even;
    pixels[1] = odd + 2 * wide_odd;
    pixels[2] = even + 4 * wide_even;
    pixels[3] = odd + 8 * wide_odd + x[5];
}

// The first pixel of a tile's window. Tiles are counted row by row.
INLINE Size corner_of(const Convolution *a, Size tile) {
    Size across = a->width / TILE;
    return TILE * (tile / across * a->width + tile % across);
}

// Into a line for each point, `step` apart.
INLINE void read_part(const float *from, Size row, Size pixel, Size left, float *to, Size step) {
    Lanes rows[SPAN][SPAN], x[SPAN], points[SPAN];
    UNROLLED(i, SPAN) {
        UNROLLED(j, SPAN) x[j] = load_part(from + i * row + j * pixel, left);
        to_points(x, rows[i]);
    }
    UNROLLED(j, SPAN) {
        UNROLLED(i, SPAN) x[i] = rows[i][j];
        to_points(x, points);
        UNROLLED(i, SPAN) store(to + (i * SPAN + j) * step, points[i]);
    }
}

static void read_tile(const Convolution *a, Size tile, float *lines, Size step) {
    Size channels = a->inputs, row = a->width * channels;
    const float *from = a->source + corner_of(a, tile) * channels;
    for (Size c = 0; c < channels; c += WIDTH)
        read_part(from + c, row, channels, channels_left(channels, c), lines + c, step);
}

static void write_tile(const Convolution *a, Size tile, const float *lines, Size step) {
    Size channels = a->outputs, row = a->width * channels, rectify = a->rectify;
    float *corner = a->target + corner_of(a, tile) * channels + row + channels;
    for (Size c = 0; c < channels; c += WIDTH) {
        Size left = channels_left(channels, c);
        Lanes columns[SPAN][TILE], x[SPAN], pixels[TILE];
        UNROLLED(j, SPAN) {
            UNROLLED(i, SPAN) x[i] = load(lines + (i * SPAN + j) * step + c);
            to_pixels(x, columns[j]);
        }
        UNROLLED(i, TILE) {
            UNROLLED(j, SPAN) x[j] = columns[j][i];
            to_pixels(x, pixels);
            UNROLLED(j, TILE) {
                float *to = corner + i * row + j * channels + c;
                Lanes y = rectify ? maximum(pixels[j], filled(0)) : load_part(to, left) + pixels[j];
                store_part(to, y, left);
            }
        }
    }
}

// For these batches of tiles. It writes whole tiles.
KERNEL convolve(const Convolution *a) {
    Size tiles = (a->height / TILE) * (a->width / TILE);
    REQUIRE(a->height % TILE == 2 && a->width % TILE == 2);
    REQUIRE(a->inputs % NARROW == 0 && a->outputs % NARROW == 0);
    REQUIRE(is_band(a->first, a->last, rounded_up(tiles, BATCH) / BATCH));
    Size in = rounded_up(a->inputs, LINE), out = rounded_up(a->outputs, LINE);
    // An odd number of cache lines, or the points would compete for the same sets of the cache.
    Size step = BATCH * greater(in, out) + LINE;
    // The products of each point take the place of the point before it, to stay in the cache.
    Scratch work = scratch((POINTS + 1) * step);
    if (!work.block) return NO_MEMORY;
    float *products = work.floats, *points = work.floats + step;
    for (Size start = a->first * BATCH; start < a->last * BATCH; start += BATCH) {
        Size count = lesser(BATCH, tiles - start);
        for (Size k = 0; k < count; k++) read_tile(a, start + k, points + k * in, step);
        for (Size point = 0; point < POINTS; point++)
            for (Size k = 0; k < count; k += LINES) {
                Product p = {.inputs = a->inputs, .outputs = a->outputs,
                             .matrix = a->taps + point * a->inputs * out,
                             .out = products + point * step + k * out};
                UNROLLED(i, LINES)
                    p.lines[i] = points + point * step + lesser(k + i, count - 1) * in;
                multiply(&p);
            }
        for (Size k = 0; k < count; k++) write_tile(a, start + k, products + k * out, step);
    }
    free(work.block);
    return DONE;
}

typedef struct {
    const float *source SHAPE(size);
    // Where each input lies in the first window, and the steps from one window to the next.
    const int64_t *offsets SHAPE(inputs);
    Size row_step, column_step;
    // A window gives side × side pixels. There are so many `columns` of windows.
    Size side, columns, add;
    const float *matrix SHAPE(inputs, (side * side * channels + 15) / 16 * 16);
    float *target SHAPE(height, width, channels);
    Size first, last;
    Size size, inputs, height, width, channels;
} Projection;

static int reads_within(const Projection *a) {
    Size furthest = (a->last - 1) * a->row_step + (a->columns - 1) * a->column_step;
    for (Size k = 0; k < a->inputs; k++)
        if (a->offsets[k] < 0 || a->offsets[k] + furthest >= a->size) return 0;
    return a->row_step >= 0 && a->column_step >= 0;
}

static void write_window(const Projection *a, Size row, Size column, const float *values) {
    Size side = a->side, run = side * a->channels, add = a->add;
    for (Size i = 0; i < side; i++) {
        float *to = a->target + ((side * row + 1 + i) * a->width + side * column + 1) * a->channels;
        for (Size c = 0; c < run; c += WIDTH) {
            Size left = channels_left(run, c);
            Lanes y = load_part(values + i * run + c, left);
            store_part(to + c, add ? y + load_part(to + c, left) : y, left);
        }
    }
}

// For these rows of windows.
KERNEL project(const Projection *a) {
    REQUIRE(a->side > 0 && a->channels % NARROW == 0 && a->side * a->columns < a->width);
    REQUIRE(is_band(a->first, a->last, (a->height - 1) / a->side) && reads_within(a));
    Size outputs = a->side * a->side * a->channels, line = rounded_up(outputs, LINE);
    Scratch work = scratch(LINES * line);
    if (!work.block) return NO_MEMORY;
    Product p = {.offsets = a->offsets, .inputs = a->inputs, .outputs = outputs,
                 .matrix = a->matrix, .out = work.floats};
    for (Size row = a->first; row < a->last; row++)
        for (Size left = 0; left < a->columns; left += LINES) {
            Size count = lesser(LINES, a->columns - left);
            const float *first = a->source + row * a->row_step + left * a->column_step;
            UNROLLED(i, LINES) p.lines[i] = first + lesser(i, count - 1) * a->column_step;
            multiply(&p);
            for (Size i = 0; i < count; i++) write_window(a, row, left + i, work.floats + i * line);
        }
    free(work.block);
    return DONE;
}
