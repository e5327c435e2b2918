// `_mix_row`: restores the groups of one row of the grid, and adds them to the sums.
#include "patches/patches.h"

typedef struct {
    const float *noisy SHAPE(components, rows, width);
    const float *pilot SHAPE(components, rows, width);
    const int32_t *matches SHAPE(24, columns);
    Size y, left, search;
    const float *ridges SHAPE(components, columns);
    const float *taper SHAPE(64);
    float *sums SHAPE(components, rows, line);
    float *weights SHAPE(components, rows, line);
    Size components, rows, width, columns, line;
} Mixing;

// Registers for a patch, and for a row of a matrix, which is filled up with zeros.
enum { PATCH = AREA / WIDTH, ROW = (GROUP + WIDTH - 1) / WIDTH };

typedef union {
    Lanes lanes[GROUP][PATCH];
    float at[GROUP][AREA];
} Patches;

typedef union {
    Lanes lanes[GROUP][ROW];
    float at[GROUP][ROW * WIDTH];
} Matrix;

typedef struct {
    Size y[GROUP], x[GROUP];
} Corners;

// Whether they all lie in the image.
static int find_corners(const Mixing *a, Size column, Corners *corners) {
    int span = 2 * a->search + 1;
    for (Size k = 0; k < GROUP; k++) {
        int shift = a->matches[k * a->columns + column] & SHIFT_BITS;
        Size y = corners->y[k] = a->y + shift / span - a->search;
        Size x = corners->x[k] = a->left + STRIDE * column + shift % span - a->search;
        if (!is_band(y, y + SIDE, a->rows) || !is_band(x, x + SIDE, a->width)) return 0;
    }
    return 1;
}

static void gather(const float *plane, Size width, const Corners *corners, Patches *out) {
    for (Size k = 0; k < GROUP; k++) {
        const float *corner = plane + corners->y[k] * width + corners->x[k];
        UNROLLED(i, SIDE) memcpy(&out->at[k][i * SIDE], corner + i * width, SIDE * sizeof(float));
    }
}

static void centre(Patches *x) {
    Lanes sums[PATCH] = {0};
    for (Size k = 0; k < GROUP; k++) UNROLLED(n, PATCH) sums[n] += x->lanes[k][n];
    for (Size k = 0; k < GROUP; k++) UNROLLED(n, PATCH) x->lanes[k][n] -= sums[n] * (1.f / GROUP);
}

// X Xᵀ, in blocks of four by four.
static void gram(const Patches *x, Matrix *out) {
    for (Size top = 0; top < GROUP; top += 4)
        for (Size left = 0; left <= top; left += 4) {
            Four block[4];
            UNROLLED(i, 4) {
                Lanes sums[4] = {0};
                UNROLLED(n, PATCH) UNROLLED(j, 4)
                    sums[j] += x->lanes[top + i][n] * x->lanes[left + j][n];
                block[i] = totals(sums);
                store_four(&out->at[top + i][left], block[i]);
            }
            transpose(block);
            UNROLLED(j, 4) store_four(&out->at[left + j][top], block[j]);
        }
}

// Gauss-Jordan in place, for a positive definite matrix. The pivot's column is masked out.
static void invert(Matrix *m, const Matrix *identity) {
    for (Size pivot = 0; pivot < GROUP; pivot++) {
        float scale = 1 / m->at[pivot][pivot];
        Lanes kept[ROW], steps[ROW];
        UNROLLED(n, ROW) {
            Lanes unit = identity->lanes[pivot][n];
            kept[n] = 1 - unit;
            steps[n] = scale * (kept[n] * m->lanes[pivot][n] + unit);
        }
        UNROLLED(k, GROUP) {
            float factor = m->at[k][pivot];
            UNROLLED(n, ROW) m->lanes[k][n] = kept[n] * m->lanes[k][n] - factor * steps[n];
        }
        UNROLLED(n, ROW) m->lanes[pivot][n] = steps[n];
    }
}

// Θ = I + 11ᵀ/k − (XXᵀ/μ + I)⁻¹ for the centred patches X.
static void mixture(Patches *x, float ridge, const Matrix *identity, Matrix *theta) {
    centre(x);
    for (Size k = 0; k < GROUP; k++) theta->lanes[k][ROW - 1] = filled(0);
    gram(x, theta);
    float trace = 0;
    for (Size k = 0; k < GROUP; k++) trace += theta->at[k][k];
    float mu = ridge + 1e-5f * trace;  // keeps a float able to invert
    for (Size k = 0; k < GROUP; k++) theta->at[k][k] += mu;
    invert(theta, identity);
    for (Size k = 0; k < GROUP; k++)
        UNROLLED(n, ROW)
            theta->lanes[k][n] = 1.f / GROUP - mu * theta->lanes[k][n] + identity->lanes[k][n];
}

// ΘY, with sums in half of the registers.
static void multiply(const Matrix *theta, const Patches *y, Patches *out) {
    enum { ROWS = REGISTERS / 8 };
    for (Size k = 0; k < GROUP; k += ROWS)
        for (Size first = 0; first < PATCH; first += 4) {
            Lanes sums[ROWS][4] = {0};
            for (Size other = 0; other < GROUP; other++)
                UNROLLED(i, ROWS) UNROLLED(n, 4)
                    sums[i][n] += theta->at[k + i][other] * y->lanes[other][first + n];
            UNROLLED(i, ROWS) UNROLLED(n, 4) out->lanes[k + i][first + n] = sums[i][n];
        }
}

// Each patch counts by the reciprocal of the noise that is left in it.
static void scatter(const Mixing *a, Size c, const Corners *corners, const Matrix *theta,
                    const Patches *restored) {
    Lanes variances[ROW] = {0};
    float trust[ROW * WIDTH], taper[AREA];
    // Down the columns, as Θ is symmetric.
    for (Size k = 0; k < GROUP; k++) UNROLLED(n, ROW) variances[n] += square(theta->lanes[k][n]);
    UNROLLED(n, ROW) store(trust + n * WIDTH, 1 / variances[n]);
    memcpy(taper, a->taper, sizeof taper);
    Size line = a->line;
    for (Size k = 0; k < GROUP; k++) {
        Size corner = (c * a->rows + corners->y[k]) * line + corners->x[k];
        float *sums = a->sums + corner, *weights = a->weights + corner;
        UNROLLED(i, SIDE) {
            EACH(j, SIDE) {
                float share = taper[i * SIDE + j] * trust[k];
                sums[i * line + j] += share * restored->at[k][i * SIDE + j];
                weights[i * line + j] += share;
            }
        }
    }
}

KERNEL mix_row(const Mixing *a) {
    REQUIRE(a->line >= a->width && 0 <= a->search && a->search <= SHIFT_BITS);
    Patches patches, restored;
    Matrix theta, identity = {0};
    Corners corners;
    for (Size k = 0; k < GROUP; k++) identity.at[k][k] = 1;
    for (Size column = 0; column < a->columns; column++) {
        if (a->matches[(GROUP - 1) * a->columns + column] >= NO_MATCH) continue;
        REQUIRE(find_corners(a, column, &corners));
        for (Size c = 0; c < a->components; c++) {
            Size plane = c * a->rows * a->width;
            gather(a->pilot + plane, a->width, &corners, &patches);
            mixture(&patches, a->ridges[c * a->columns + column], &identity, &theta);
            gather(a->noisy + plane, a->width, &corners, &patches);
            multiply(&theta, &patches, &restored);
            scatter(a, c, &corners, &theta, &restored);
        }
    }
    return DONE;
}
