// `lines._smoothed` on blocks of columns, which advance together so that the loops vectorise.
#include "runtime/kernel.h"
#include "shading/lines.h"

enum { BLOCK = 128 };

typedef struct {
    const float *f SHAPE(components, rows, columns);
    const float *variance SHAPE(rows, columns);
    const float *compliances SHAPE(2, rows, columns);
    const float *curvature SHAPE(components, rows, columns);
    float *u SHAPE(components, rows, columns);
    float *left SHAPE(rows, columns);
    Size first, last;
    Size components, rows, columns;
} Columns;

// Of (level, slope): [[a, b], [b, c]].
typedef struct {
    double a[BLOCK], b[BLOCK], c[BLOCK];
} Covariance;

typedef struct {
    double level[BLOCK], slope[BLOCK];
} State;

typedef struct {
    float level[BLOCK], slope[BLOCK], precision[BLOCK];
} Gains;

// The processor does not foresee the leap to a block's next row.
INLINE void fetch(const float *row, Size width) {
    for (Size j = 0; j < width; j += LINE) __builtin_prefetch(row + j);
}

static void filter(const Columns *a, Size start, Size width, Gains *all_gains, State *states) {
    Size plane = a->rows * a->columns;
    Covariance v;
    EACH(j, width) v.a[j] = UNKNOWN_LEVEL, v.b[j] = 0, v.c[j] = UNKNOWN_SLOPE;
    for (Size c = 0; c < a->components; c++)
        EACH(j, width) states[c].level[j] = a->f[c * plane + start + j], states[c].slope[j] = 0;
    for (Size i = 0; i < a->rows; i++) {
        Size at = i * a->columns + start;
        const float *variance = a->variance + at, *jump = a->compliances + at, *bend = jump + plane;
        Gains *gains = all_gains + i;
        Size next = i + 1 < a->rows ? a->columns : 0;
        fetch(variance + next, width), fetch(jump + next, width), fetch(bend + next, width);
        EACH(j, width) {
            double precision = 1 / (v.a[j] + variance[j]);
            double k0 = v.a[j] * precision, k1 = v.b[j] * precision;
            gains->level[j] = k0 + k1, gains->slope[j] = k1, gains->precision[j] = precision;
            v.c[j] = v.c[j] - v.b[j] * k1 + bend[j];
            v.b[j] = k1 * variance[j] + v.c[j];
            v.a[j] = (k0 + k1) * variance[j] + v.b[j] + jump[j];
        }
        for (Size c = 0; c < a->components; c++) {
            const float *f = a->f + c * plane + at, *curvature = a->curvature + c * plane + at;
            float *u = a->u + c * plane + at;
            State *state = states + c;
            fetch(f + next, width), fetch(curvature + next, width), fetch(u + next, width);
            EACH(j, width) {
                double surprise = f[j] - state->level[j], slope = state->slope[j] + curvature[j];
                u[j] = surprise * gains->precision[j];
                state->level[j] += slope + gains->level[j] * surprise;
                state->slope[j] = slope + gains->slope[j] * surprise;
            }
        }
    }
}

// Back up the columns. The states are now the multipliers of level and slope.
static void smooth(const Columns *a, Size start, Size width, const Gains *all_gains,
                   State *states) {
    Size plane = a->rows * a->columns;
    Covariance v = {0};
    memset(states, 0, a->components * sizeof(State));
    for (Size i = a->rows - 1; i >= 0; i--) {
        Size at = i * a->columns + start;
        const float *variance = a->variance + at;
        const Gains *gains = all_gains + i;
        float *left = a->left + at;
        Size next = i ? -a->columns : 0;
        fetch(variance + next, width), fetch(left + next, width);
        EACH(j, width) {
            double k0 = gains->level[j], k1 = gains->slope[j];
            double n0 = v.a[j] * k0 + v.b[j] * k1, n1 = v.b[j] * k0 + v.c[j] * k1;
            double spread = gains->precision[j] + k0 * n0 + k1 * n1;
            v.c[j] = v.a[j] + 2 * v.b[j] + v.c[j];
            v.b[j] = v.a[j] + v.b[j] - n0 - n1;
            v.a[j] = v.a[j] + spread - 2 * n0;
            left[j] = 1 - variance[j] * spread;
        }
        for (Size c = 0; c < a->components; c++) {
            const float *f = a->f + c * plane + at;
            float *u = a->u + c * plane + at;
            State *state = states + c;
            fetch(f + next, width), fetch(u + next, width);
            EACH(j, width) {
                double level = state->level[j], slope = state->slope[j];
                double error = u[j] - gains->level[j] * level - gains->slope[j] * slope;
                state->level[j] = level + error, state->slope[j] = slope + level;
                u[j] = f[j] - variance[j] * error;
            }
        }
    }
}

// For these blocks.
KERNEL smooth_columns(const Columns *a) {
    REQUIRE(is_band(a->first, a->last, rounded_up(a->columns, BLOCK) / BLOCK) && a->rows > 0);
    Size bytes = a->components * sizeof(State) + a->rows * sizeof(Gains);
    Scratch work = scratch(bytes / sizeof(float));
    if (!work.block) return NO_MEMORY;
    State *states = (State *)work.floats;
    Gains *gains = (Gains *)(states + a->components);
    for (Size start = a->first * BLOCK; start < a->last * BLOCK; start += BLOCK) {
        Size width = lesser(BLOCK, a->columns - start);
        filter(a, start, width, gains, states);
        smooth(a, start, width, gains, states);
    }
    free(work.block);
    return DONE;
}
