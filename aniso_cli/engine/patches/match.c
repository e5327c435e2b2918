// `_match_row`. Lanes run across the patches of the grid, each of which is two halves of STRIDE
// columns; neighbours share one.
#include "patches/patches.h"

// So many halves are matched at once, at so many shifts down.
enum { RUN = 32, DOWNS = 4, PARTS = RUN / WIDTH };

typedef struct {
    // Column j of the image is at [j % 4, j / 4]. There are DOWNS rows and RUN columns to spare.
    const float *guide SHAPE(rows, 4, width);
    Size y, search;
    int32_t *matches SHAPE(24, columns);
    Size rows, width, columns;
} Matching;

// Between the halves from `own` on, and those `right` pixels from `other` and DOWNS rows below it.
static void half_distances(const float *own, const float *other, Size right, Size width,
                           float out[DOWNS][RUN + WIDTH]) {
    Size row = STRIDE * width;
    // Two parts at a time, if the registers hold their sums and rows.
    enum { TOGETHER = REGISTERS / 16 };
    for (Size j = 0; j < RUN; j += TOGETHER * WIDTH) {
        Lanes sums[TOGETHER][DOWNS] = {0};
        for (Size phase = 0; phase < STRIDE; phase++) {
            size_t column = right + phase;
            const float *here = own + phase * width + j;
            const float *there = other + column % STRIDE * width + column / STRIDE + j;
            UNROLLED(n, TOGETHER) {
                Lanes others[SIDE + DOWNS - 1];
                UNROLLED(i, DOWNS - 1) others[i] = load(there + i * row + n * WIDTH);
                UNROLLED(i, SIDE) {
                    Lanes x = load(here + i * row + n * WIDTH);
                    others[i + DOWNS - 1] = load(there + (i + DOWNS - 1) * row + n * WIDTH);
                    UNROLLED(k, DOWNS) sums[n][k] += square(x - others[i + k]);
                }
            }
        }
        UNROLLED(n, TOGETHER) UNROLLED(k, DOWNS) store(&out[k][j + n * WIDTH], sums[n][k]);
    }
}

// Sorts the DOWNS shifts from (top, right) down into each patch's list, without a branch.
static void insert(Integers lists[GROUP][PARTS], float halves[DOWNS][RUN + WIDTH], int top,
                   int right, int span) {
    for (Size part = 0; part < PARTS; part++) {
        Integers keys[DOWNS];
        UNROLLED(k, DOWNS) {
            int shift = (top + k) * span + right;
            const float *half = &halves[k][part * WIDTH];
            Lanes distance = load(half) + load(half + 1) + 1e-3f;
            if (shift == span * span / 2) distance *= 0;  // a patch leads its own group
            keys[k] = (Integers)distance & (INT32_MAX ^ SHIFT_BITS);
            keys[k] |= top + k < span ? shift : NO_MATCH;
        }
        UNROLLED(place, GROUP) {
            Integers kept = lists[place][part];
            UNROLLED(k, DOWNS) order(&kept, &keys[k]);
            lists[place][part] = kept;
        }
    }
}

KERNEL match_row(const Matching *a) {
    Size span = 2 * a->search + 1, row = STRIDE * a->width;
    REQUIRE(a->search >= 0 && a->search % STRIDE == 0 && span * span <= SHIFT_BITS);
    REQUIRE(a->y >= 0 && a->y + rounded_up(span, DOWNS) + SIDE - 1 <= a->rows);
    REQUIRE(a->columns + RUN + (span + STRIDE - 2) / STRIDE <= a->width + 1);
    float halves[DOWNS][RUN + WIDTH] __attribute__((aligned(sizeof(Lanes)))) = {0};
    Integers lists[GROUP][PARTS];
    for (Size left = 0; left < a->columns; left += RUN - 1) {
        const float *corner = a->guide + a->y * row + left;
        const float *own = corner + a->search * row + a->search / STRIDE;
        for (Size k = 0; k < GROUP; k++) UNROLLED(n, PARTS) lists[k][n] = NO_MATCH + (Integers){0};
        for (Size top = 0; top < span; top += DOWNS)
            for (Size right = 0; right < span; right++) {
                half_distances(own, corner + top * row, right, a->width, halves);
                insert(lists, halves, top, right, span);
            }
        Size count = lesser(RUN - 1, a->columns - left);
        for (Size k = 0; k < GROUP; k++)
            memcpy(a->matches + k * a->columns + left, lists[k], count * sizeof(int32_t));
    }
    return DONE;
}
