// The loops of layers.py. Both multiply lines of inputs by a matrix, in registers.
#include "runtime/lanes.h"

// The side of a tile, that of its window, and the tiles in a batch.
enum { TILE = 4, SPAN = 6, POINTS = SPAN * SPAN, BATCH = 24 };
// Channels come in multiples of NARROW, and gates in those of LINE.
enum { NARROW = 8, MOST_GATES = 64 };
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

// What becomes of the sums. With GATE there are two for each channel: all values, then all gates.
enum { ADD, RECTIFY, GATE };

typedef struct {
    const float *source SHAPE(height, width, inputs);
    const float *taps SHAPE(36, inputs, (channels * (1 + how / 2) + 15) / 16 * 16);
    float *target SHAPE(height, width, channels);
    Size how;
    Size first, last;
    Size height, width, inputs, channels;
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

INLINE void tile_of(const float *lines, Size step, Lanes pixels[TILE][TILE]) {
    Lanes columns[SPAN][TILE], x[SPAN];
    UNROLLED(j, SPAN) {
        UNROLLED(i, SPAN) x[i] = load(lines + (i * SPAN + j) * step);
        to_pixels(x, columns[j]);
    }
    UNROLLED(i, TILE) {
        UNROLLED(j, SPAN) x[j] = columns[j][i];
        to_pixels(x, pixels[i]);
    }
}

// The gates of a tile's pixels go into `gates`, and 1 / √(1 + their mean square) into `scales`.
INLINE void read_gates(const float *lines, Size step, Size channels, Lanes (*gates)[TILE][TILE],
                       float scales[TILE][TILE]) {
    Lanes powers[TILE][TILE] = {{{0}}};
    for (Size c = 0; c < channels; c += WIDTH, gates++) {
        tile_of(lines + c, step, *gates);
        UNROLLED(i, TILE) UNROLLED(j, TILE) powers[i][j] += square((*gates)[i][j]);
    }
    UNROLLED(i, TILE) store_four(scales[i], totals(powers[i]));
    UNROLLED(i, TILE) EACH(j, TILE) scales[i][j] = 1 / sqrtf(1 + scales[i][j] / channels);
}

INLINE void write_tile(const Convolution *a, Size tile, const float *lines, Size step, int how) {
    Size channels = a->channels, row = a->width * channels;
    float *corner = a->target + corner_of(a, tile) * channels + row + channels, scales[TILE][TILE];
    Lanes pixels[TILE][TILE], gates[MOST_GATES / WIDTH][TILE][TILE];
    if (how == GATE) read_gates(lines + channels, step, channels, gates, scales);
    for (Size c = 0; c < channels; c += WIDTH) {
        Size left = channels_left(channels, c);
        tile_of(lines + c, step, pixels);
        UNROLLED(i, TILE) UNROLLED(j, TILE) {
            float *to = corner + i * row + j * channels + c;
            Lanes y = pixels[i][j];
            if (how == ADD) y += load_part(to, left);
            if (how == RECTIFY) y = maximum(y, filled(0));
            if (how == GATE) y += y * gates[c / WIDTH][i][j] * scales[i][j];
            store_part(to, y, left);
        }
    }
}

// At one point of LINES tiles, from the `k`th of `count`. The lines of the points follow the first
// `step` floats of `work`. Their products take the place of the point before, to stay in the cache.
INLINE void multiply_point(const float *taps, Size inputs, Size outputs, Size point, Size k,
                           Size count, Size step, float *work) {
    Size in = rounded_up(inputs, LINE), out = rounded_up(outputs, LINE);
    Product p = {.inputs = inputs, .outputs = outputs, .matrix = taps + point * inputs * out,
                 .out = work + point * step + k * out};
    UNROLLED(i, LINES) p.lines[i] = work + (point + 1) * step + lesser(k + i, count - 1) * in;
    multiply(&p);
}

// The memory is idle during the products. So they ask for one row of a tile after the other: first
// of this batch's target, and then of the next one's source.
INLINE void fetch(const Convolution *a, Size start, Size turn, Size tiles) {
    Size tile = start + turn / TILE, is_next = turn >= TILE * BATCH;
    if (turn >= 2 * TILE * BATCH || tile >= tiles) return;
    Size pixel = corner_of(a, tile) + (1 + is_next) * (a->width + 1) + turn % TILE * a->width;
    Size channels = is_next ? a->inputs : a->channels;
    const float *row = (is_next ? a->source : a->target) + pixel * channels;
    for (Size k = 0; k < TILE * channels; k += LINE) __builtin_prefetch(row + k, 0, 2);
}

// For these batches of tiles. It writes whole tiles.
KERNEL convolve(const Convolution *a) {
    Size tiles = (a->height / TILE) * (a->width / TILE);
    REQUIRE(a->height % TILE == 2 && a->width % TILE == 2);
    REQUIRE(a->inputs % NARROW == 0 && a->channels % NARROW == 0 && a->how >= 0 && a->how <= GATE);
    REQUIRE(is_band(a->first, a->last, rounded_up(tiles, BATCH) / BATCH));
    REQUIRE(a->how != GATE || (a->channels % LINE == 0 && a->channels <= MOST_GATES));
    Size outputs = a->channels * (a->how == GATE ? 2 : 1);
    Size in = rounded_up(a->inputs, LINE), out = rounded_up(outputs, LINE);
    // An odd number of cache lines, or the points would compete for the same sets of the cache.
    Size step = BATCH * greater(in, out) + LINE;
    Scratch work = scratch((POINTS + 1) * step);
    if (!work.block) return NO_MEMORY;
    float *products = work.floats, *points = work.floats + step;
    for (Size start = a->first * BATCH; start < a->last * BATCH; start += BATCH) {
        Size count = lesser(BATCH, tiles - start);
        for (Size k = 0; k < count; k++) read_tile(a, start + k, points + k * in, step);
        for (Size point = 0, turn = 0; point < POINTS; point++)
            for (Size k = 0; k < count; k += LINES) {
                UNROLLED(row, LINES / TILE) fetch(a, start, turn++, tiles);
                multiply_point(a->taps, a->inputs, outputs, point, k, count, step, work.floats);
            }
        // Each way is compiled by itself, with no test among the pixels.
        UNROLLED(how, GATE + 1) for (Size k = 0; k < count && how == a->how; k++)
            write_tile(a, start + k, products + k * out, step, how);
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
