// `_restore_cubes` of cubes.py.
#include "patches/patches.h"

typedef struct {
    // All have one layout, whose margin is NaN in the guide.
    const float *guide SHAPE(size);
    const float *noisy SHAPE(components, size);
    const float *pilot SHAPE(components, size);
    // The first voxel of each leading cube; of each run of four in a cube; and of each other cube.
    const int64_t *leaders SHAPE(count);
    const int64_t *runs SHAPE(16);
    const int64_t *shifts SHAPE(searched);
    const float *squared_levels SHAPE(count);
    const float *variances SHAPE(components, 64);
    // The transforms across a group and within a cube, each followed by its inverse.
    const float *across SHAPE(2, 32, 32);
    const float *within SHAPE(2, 64, 64);
    float *sums SHAPE(components, size);
    float *weights SHAPE(components, size);
    Size size, components, count, searched;
} Cubes;

enum { CUBES = 32, RUNS = AREA / 4 };

// The keys of the cubes that are most like the one at `own`, the best first.
static void find_cubes(const Cubes *a, const float *own, int32_t keys[CUBES]) {
    for (Size k = 0; k < CUBES; k++) keys[k] = NO_MATCH;
    for (int shift = 0; shift < a->searched; shift++) {
        const float *other = own + a->shifts[shift];
        Four sums[4] = {0};
        UNROLLED(n, RUNS) {
            Four step = load_four(other + a->runs[n]) - load_four(own + a->runs[n]);
            sums[n % 4] += step * step;
        }
        Four sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
        // The first shift is none, so a cube leads its own group.
        float distance = (sum[0] + sum[1]) + (sum[2] + sum[3]) + 1e-3f * (shift > 0);
        int32_t key;
        memcpy(&key, &distance, sizeof key);
        key = (key & (INT32_MAX ^ SHIFT_BITS)) | shift;
        if (key >= keys[CUBES - 1]) continue;
        Size place = CUBES - 1;
        for (; place && keys[place - 1] > key; place--) keys[place] = keys[place - 1];
        keys[place] = key;
    }
}

static void gather(const Cubes *a, const float *field, const Size *corners, float *out) {
    for (Size k = 0; k < CUBES; k++)
        UNROLLED(n, RUNS) store_four(out + k * AREA + 4 * n, load_four(field + corners[k] + a->runs[n]));
}

static int all_within(const int64_t *offsets, Size count, Size *low, Size *high) {
    Size least = count ? offsets[0] : 0, most = least;
    for (Size k = 0; k < count; k++)
        least = lesser(least, offsets[k]), most = greater(most, offsets[k]);
    return (*low -= least) <= (*high -= most);
}

// A matrix of CUBES rows by one of AREA columns, eight sums at a time.
INLINE void multiply(const float *left, Size inner, const float *right, float *out) {
    for (Size k = 0; k < CUBES; k += 4)
        for (Size j = 0; j < AREA; j += 2 * WIDTH) {
            Lanes sums[4][2] = {0};
            for (Size m = 0; m < inner; m++)
                UNROLLED(i, 4) UNROLLED(n, 2)
                    sums[i][n] +=
                        left[(k + i) * inner + m] * load(right + m * AREA + j + n * WIDTH);
            UNROLLED(i, 4) UNROLLED(n, 2) store(out + (k + i) * AREA + j + n * WIDTH, sums[i][n]);
        }
}

static void transform(const Cubes *a, int back, float *group) {
    float halfway[CUBES * AREA];
    multiply(a->across + back * CUBES * CUBES, CUBES, group, halfway);
    multiply(halfway, AREA, a->within + back * AREA * AREA, group);
}

// Returns the reciprocal of the noise that is left.
static float shrink(const float *pilot, float level, const float *variances, float *noisy) {
    Lanes left = filled(0);
    for (Size j = 0; j < CUBES * AREA; j += WIDTH) {
        Lanes power = square(load(pilot + j));
        Lanes share = power / (power + level * load(variances + j % AREA));
        if (!j) share[0] = 1;  // the mean
        store(noisy + j, share * load(noisy + j));
        left += square(share);
    }
    return 1 / total(left);
}

KERNEL restore_cubes(const Cubes *a) {
    Size low = 0, high = a->size - 4;
    REQUIRE(a->searched <= SHIFT_BITS && all_within(a->runs, RUNS, &low, &high));
    REQUIRE(all_within(a->shifts, a->searched, &low, &high));
    for (Size index = 0; index < a->count; index++) {
        Size leader = a->leaders[index], corners[CUBES];
        int32_t keys[CUBES];
        REQUIRE(low <= leader && leader <= high);
        find_cubes(a, a->guide + leader, keys);
        if (keys[CUBES - 1] >= NO_MATCH) continue;
        for (Size k = 0; k < CUBES; k++) corners[k] = leader + a->shifts[keys[k] & SHIFT_BITS];
        for (Size c = 0; c < a->components; c++) {
            float *sums = a->sums + c * a->size, *weights = a->weights + c * a->size;
            float pilot[CUBES * AREA], group[CUBES * AREA];
            gather(a, a->pilot + c * a->size, corners, pilot), transform(a, 0, pilot);
            gather(a, a->noisy + c * a->size, corners, group), transform(a, 0, group);
            float trust = shrink(pilot, a->squared_levels[index], a->variances + c * AREA, group);
            transform(a, 1, group);
            for (Size k = 0; k < CUBES; k++)
                UNROLLED(n, RUNS) {
                    Size at = corners[k] + a->runs[n];
                    Four share = trust * load_four(group + k * AREA + 4 * n);
                    store_four(sums + at, load_four(sums + at) + share);
                    store_four(weights + at, load_four(weights + at) + trust);
                }
        }
    }
    return DONE;
}
