// The loops of blocks.py: the engine's Winograd convolution on a batch of crops, and its gradient.
#include "network/layers.c"

// Tiles that are summed in registers, for the gradient of the taps.
enum { SUMMED = 48, WIDEST = 512 };
static const float ZEROS[WIDEST];

typedef struct {
    Size crops, side, inputs, outputs;
} Batch;

// The place of a tile's pixel (i, j) in the batch, or -1 outside its crop.
INLINE Size place_of(Batch b, Size tile, Size i, Size j) {
    Size across = (b.side + TILE - 1) / TILE, row = tile / across % across * TILE + i;
    Size column = tile % across * TILE + j, crop = tile / across / across;
    return is_band(row, row + 1, b.side) && is_band(column, column + 1, b.side)
               ? (crop * b.side + row) * b.side + column : -1;
}

INLINE Size tiles_of(Batch b) {
    Size across = (b.side + TILE - 1) / TILE;
    return b.crops * across * across;
}

// Lavin and Gray's A, the adjoint of `to_pixels`.
INLINE void from_pixels(const Lanes x[TILE], Lanes points[SPAN]) {
    Lanes even = x[0] + x[2], odd = x[1] + x[3];
    Lanes wide_even = x[0] + 4 * x[2], wide_odd = 2 * x[1] + 8 * x[3];
    points[0] = x[0], points[5] = x[3];
    points[1] = even + odd, points[2] = even - odd;
    points[3] = wide_even + wide_odd, points[4] = wide_even - wide_odd;
}

// A tile's window of inputs if `span` is SPAN, and else its gradient of outputs.
INLINE void spread(Batch b, const float *from, Size tile, int span, float *lines, Size step) {
    Size channels = span == SPAN ? b.inputs : b.outputs, margin = span == SPAN;
    const float *pixels[SPAN][SPAN];
    UNROLLED(i, span) UNROLLED(j, span) {
        Size place = place_of(b, tile, i - margin, j - margin);
        pixels[i][j] = place < 0 ? ZEROS : from + place * channels;
    }
    for (Size c = 0; c < channels; c += WIDTH) {
        Lanes rows[SPAN][SPAN], x[SPAN], points[SPAN];
        UNROLLED(i, span) {
            UNROLLED(j, span) x[j] = load_part(pixels[i][j] + c, channels_left(channels, c));
            (margin ? to_points : from_pixels)(x, rows[i]);
        }
        UNROLLED(j, SPAN) {
            UNROLLED(i, span) x[i] = rows[i][j];
            (margin ? to_points : from_pixels)(x, points);
            UNROLLED(i, SPAN) store(lines + c + (i * SPAN + j) * step, points[i]);
        }
    }
}

static void gather(Batch b, const float *lines, Size step, Size tile, const float *added,
                   float *target) {
    Size places[TILE][TILE];
    UNROLLED(i, TILE) UNROLLED(j, TILE) places[i][j] = place_of(b, tile, i, j);
    for (Size c = 0; c < b.outputs; c += WIDTH) {
        Size left = channels_left(b.outputs, c);
        Lanes columns[SPAN][TILE], x[SPAN], pixels[TILE];
        UNROLLED(j, SPAN) {
            UNROLLED(i, SPAN) x[i] = load(lines + (i * SPAN + j) * step + c);
            to_pixels(x, columns[j]);
        }
        UNROLLED(i, TILE) {
            UNROLLED(j, SPAN) x[j] = columns[j][i];
            to_pixels(x, pixels);
            UNROLLED(j, TILE) if (places[i][j] >= 0) {
                Size at = places[i][j] * b.outputs + c;
                Lanes y = added ? pixels[j] + load_part(added + at, left) : pixels[j];
                store_part(target + at, y, left);
            }
        }
    }
}

// The convolution, plus `added` unless that is NULL.
KERNEL forward(Size crops, Size side, Size inputs, Size outputs, const float *source,
               const float *taps, const float *added, float *target) {
    Batch b = {crops, side, inputs, outputs};
    Size in = rounded_up(inputs, LINE), out = rounded_up(outputs, LINE);
    Size step = BATCH * greater(in, out) + LINE, tiles = tiles_of(b);
    REQUIRE(greater(in, out) <= WIDEST && (inputs | outputs) % NARROW == 0);
    Scratch work = scratch((POINTS + 1) * step);
    if (!work.block) return NO_MEMORY;
    float *products = work.floats, *points = work.floats + step;
    for (Size start = 0; start < tiles; start += BATCH) {
        Size count = lesser(BATCH, tiles - start);
        for (Size k = 0; k < count; k++) spread(b, source, start + k, SPAN, points + k * in, step);
        for (Size point = 0; point < POINTS; point++)
            for (Size k = 0; k < count; k += LINES)
                multiply_point(taps, inputs, outputs, point, k, count, step, work.floats);
        for (Size k = 0; k < count; k++)
            gather(b, products + k * out, step, start + k, added, target);
    }
    free(work.block);
    return DONE;
}

// Adds the gradient of the taps to `sums`, which has their shape.
KERNEL backward(Size crops, Size side, Size inputs, Size outputs, const float *source,
                const float *gradient, float *sums) {
    Batch b = {crops, side, inputs, outputs};
    Size in = rounded_up(inputs, LINE), out = rounded_up(outputs, LINE), tiles = tiles_of(b);
    Size step = SUMMED * greater(in, out) + LINE;
    REQUIRE(greater(in, out) <= WIDEST && (inputs | outputs) % NARROW == 0);
    Scratch work = scratch(2 * POINTS * step + LINES * out);
    if (!work.block) return NO_MEMORY;
    float *points = work.floats, *errors = points + POINTS * step, *part = errors + POINTS * step;
    int64_t offsets[SUMMED];
    for (Size k = 0; k < SUMMED; k++) offsets[k] = k * in;
    for (Size start = 0; start < tiles; start += SUMMED) {
        Size count = lesser(SUMMED, tiles - start);
        for (Size k = 0; k < count; k++) {
            spread(b, source, start + k, SPAN, points + k * in, step);
            spread(b, gradient, start + k, TILE, errors + k * out, step);
        }
        for (Size point = 0; point < POINTS; point++)
            for (Size c = 0; c < inputs; c += LINES) {
                Product p = {.offsets = offsets, .inputs = count, .outputs = outputs,
                             .matrix = errors + point * step, .out = part};
                UNROLLED(i, LINES) p.lines[i] = points + point * step + c + i;
                multiply(&p);
                float *to = sums + (point * inputs + c) * out;
                EACH(k, LINES * out) to[k] += part[k];
            }
    }
    free(work.block);
    return DONE;
}

INLINE float dot(const float *a, const float *b, Size count) {
    Lanes sum = filled(0);
    for (Size c = 0; c < count; c += WIDTH) sum += load(a + c) * load(b + c);
    return total(sum);
}

// Each pixel has `width` values and then as many gates.
KERNEL gate(Size pixels, Size width, const float *pairs, float *out) {
    REQUIRE(width % LINE == 0);
    for (; pixels--; pairs += 2 * width, out += width) {
        const float *gates = pairs + width;
        float scale = 1 / sqrtf(1 + dot(gates, gates, width) / width);
        EACH(k, width) out[k] = pairs[k] * (1 + scale * gates[k]);
    }
    return DONE;
}

// The gradient of the pairs, from that of the output of `gate`.
KERNEL ungate(Size pixels, Size width, const float *pairs, const float *errors, float *out) {
    REQUIRE(width % LINE == 0);
    for (; pixels--; pairs += 2 * width, errors += width, out += 2 * width) {
        const float *gates = pairs + width;
        float scale = 1 / sqrtf(1 + dot(gates, gates, width) / width), *direct = out + width;
        EACH(k, width) out[k] = errors[k] * (1 + scale * gates[k]);
        EACH(k, width) direct[k] = errors[k] * pairs[k] * scale;
        float shared = dot(direct, gates, width) * scale * scale / width;
        EACH(k, width) direct[k] -= shared * gates[k];
    }
    return DONE;
}
