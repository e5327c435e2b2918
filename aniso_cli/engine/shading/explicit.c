// One step along `explicit.velocity`, row by row. u and the links have a border of one pixel.
#include "runtime/kernel.h"

enum { DOWN, RIGHT };
static const float LEAST_SIZE = 1e-12f;

typedef struct {
    const float *u SHAPE(components, height, width);
    const float *f SHAPE(components, height - 2, width - 2);
    const float *links SHAPE(2, height, width);
    // `cap` bounds the conductance.
    float tau, pull, cap;
    float *out SHAPE(components, height, width);
    Size first, last;
    Size components, height, width;
} Step;

// Lines of work for one row of u.
typedef struct {
    // For either axis the squared slope, and |Δu|.
    float *slopes[2], *size;
    // For either axis, and with a line for each component: the weighted sign of Δu, and the flux
    // from each pixel to its successor.
    float *bends[2], *fluxes[2];
} Terms;

static Terms terms_in(float *at, Size components, Size line) {
    float *rest = at + 3 * line;
    Size all = components * line;
    return (Terms){{at, at + line}, at + 2 * line, {rest, rest + all},
                   {rest + 2 * all, rest + 3 * all}};
}

INLINE const float *links_of(const Step *a, int axis, Size i) {
    return a->links + (axis * a->height + i) * a->width;
}

INLINE const float *u_row(const Step *a, Size c, Size i) {
    return a->u + (c * a->height + i) * a->width;
}

static void pixel_terms(const Step *a, Size i, Terms terms) {
    Size width = a->width, line = lined(width), components = a->components;
    clear(terms.slopes[DOWN], width), clear(terms.slopes[RIGHT], width), clear(terms.size, width);
    if (i == 0 || i == a->height - 1) {
        clear(terms.bends[DOWN], components * line), clear(terms.bends[RIGHT], components * line);
        return;
    }
    // From here on, index 0 is the first pixel within the border.
    const float *down = links_of(a, DOWN, i) + 1, *up = down - width;
    const float *right = links_of(a, RIGHT, i) + 1, *left = right - 1, share = 1.f / components;
    float *vertical = terms.slopes[DOWN] + 1, *horizontal = terms.slopes[RIGHT] + 1;
    float *size = terms.size + 1;
    for (Size c = 0; c < components; c++) {
        const float *u = u_row(a, c, i) + 1;
        float *laplacian = terms.bends[RIGHT] + c * line + 1;
        EACH(j, width - 2) {
            float below = (u[j + width] - u[j]) * down[j], above = (u[j] - u[j - width]) * up[j];
            float ahead = (u[j + 1] - u[j]) * right[j], behind = (u[j] - u[j - 1]) * left[j];
            laplacian[j] =
                up[j] * down[j] * (below - above) + left[j] * right[j] * (ahead - behind);
            vertical[j] += share / 4 * squared(below + above);
            horizontal[j] += share / 4 * squared(ahead + behind);
            size[j] += share * squared(laplacian[j]);
        }
    }
    EACH(j, width - 2) size[j] = sqrtf(size[j]);
    for (Size c = 0; c < components; c++) {
        float *bend_down = terms.bends[DOWN] + c * line + 1;
        float *bend_right = terms.bends[RIGHT] + c * line + 1;
        EACH(j, width - 2) {
            float g = sqrtf(1 + vertical[j] + horizontal[j]);
            float sign = bend_right[j] / ((size[j] + LEAST_SIZE) * g);
            bend_down[j] = sign * up[j] * down[j];
            bend_right[j] = sign * left[j] * right[j];
        }
    }
}

// Of row i along an axis. The successors of its pixels have the terms `next`.
static void fluxes(const Step *a, Size i, int axis, Terms own, Terms next, float *work) {
    Size count = a->width - 1, line = lined(a->width);
    Size shift = axis == RIGHT, onward = axis == RIGHT ? 1 : a->width;
    const float *open = links_of(a, axis, i), share = 1.f / a->components, cap = a->cap;
    const float *slope = own.slopes[!axis], *next_slope = next.slopes[!axis] + shift;
    EACH(j, count) work[j] = 1 + (slope[j] + next_slope[j]) / 2;
    for (Size c = 0; c < a->components; c++) {
        const float *u = u_row(a, c, i);
        float *rise = own.fluxes[axis] + c * line;
        EACH(j, count) {
            rise[j] = (u[j + onward] - u[j]) * open[j];
            work[j] += share * squared(rise[j]);
        }
    }
    const float *size = own.size, *next_size = next.size + shift;
    EACH(j, count)
        work[j] = at_most((size[j] + next_size[j]) / 2 / (work[j] * sqrtf(work[j])), cap);
    for (Size at = 0; at < a->components * line; at += line) {
        const float *bend = own.bends[axis] + at, *next_bend = next.bends[axis] + at + shift;
        float *flux = own.fluxes[axis] + at;
        EACH(j, count) flux[j] = work[j] * flux[j] - (next_bend[j] - bend[j]);
    }
}

static void move_row(const Step *a, Size i, Terms above, Terms own) {
    Size width = a->width, line = lined(width);
    float tau = a->tau, pull = a->pull;
    for (Size c = 0; c < a->components; c++) {
        const float *u = u_row(a, c, i) + 1;
        const float *f = a->f + (c * (a->height - 2) + i - 1) * (width - 2);
        const float *up = above.fluxes[DOWN] + c * line + 1;
        const float *down = own.fluxes[DOWN] + c * line + 1;
        const float *right = own.fluxes[RIGHT] + c * line + 1;
        float *out = a->out + (c * a->height + i) * width + 1;
        EACH(j, width - 2) {
            float moved = u[j] + tau * ((down[j] - up[j]) + (right[j] - right[j - 1]));
            out[j] = moved + pull * (f[j] - moved);
        }
    }
}

// For these rows of f.
KERNEL explicit_step(const Step *a) {
    REQUIRE(is_band(a->first, a->last, a->height - 2));
    Size line = lined(a->width), size = (3 + 4 * a->components) * line;
    Scratch work = scratch(3 * size + lined(line));
    if (!work.block) return NO_MEMORY;
    // The first pixel within the border starts a cache line.
    float *start = work.floats + LINE - 1, *spare = start + 3 * size;
    Terms ring[3];
    for (Size k = 0; k < 3; k++) ring[k] = terms_in(start + k * size, a->components, line);
    pixel_terms(a, a->first, ring[a->first % 3]);
    for (Size i = a->first; i <= a->last; i++) {
        Terms above = ring[(i + 2) % 3], own = ring[i % 3], below = ring[(i + 1) % 3];
        pixel_terms(a, i + 1, below);
        fluxes(a, i, DOWN, own, below, spare);
        if (i == a->first) continue;
        fluxes(a, i, RIGHT, own, own, spare);
        move_row(a, i, above, own);
    }
    free(work.block);
    return DONE;
}
