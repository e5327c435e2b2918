// The primal-dual steps of tgv.py, row by row. All arrays have a border of one pixel.
#include "tv/schedule.h"

static const float ROOT_HALF = 0.70710678f;

typedef struct {
    const float *f SHAPE(components, height, width);
    float *x SHAPE(components, 3, height, width);
    float *ahead SHAPE(components, 3, height, width);
    float *y SHAPE(components, 5, height, width);
    const uint8_t *masks SHAPE(5, height, width);
    // For the first order and the second. The last row stands for all that follow.
    const float *radii SHAPE(2, radius_rows, width);
    // For u, v and the duals of either order.
    const float *steps SHAPE(4);
    const int32_t *schedule SHAPE(visits, 3);
    Size components, height, width, radius_rows, visits;
} Tgv;

INLINE void move(float *x, float *ahead, float next) {
    *ahead = next + next - *x;
    *x = next;
}

// `at` is the place of a row's first pixel in a plane.
static void primal_row(const Tgv *a, Size c, Size at) {
    Size width = a->width, plane = a->height * width;
    const float *f = a->f + c * plane + at;
    const float *p_down = a->y + 5 * c * plane + at, *p_right = p_down + plane;
    const float *q_down = p_right + plane, *q_right = q_down + plane, *mixed = q_right + plane;
    float *x = a->x + 3 * c * plane + at, *ahead = a->ahead + 3 * c * plane + at;
    float tau = a->steps[0], slope_tau = a->steps[1], damping = 1 / (1 + tau);
    EACH(j, width - 2) {
        float push = (p_down[j - width] - p_down[j]) + (p_right[j - 1] - p_right[j]);
        move(x + j, ahead + j, f[j] + (x[j] - tau * push - f[j]) * damping);
    }
    x += plane, ahead += plane;
    EACH(j, width - 2) {
        float push = q_down[j - width] - q_down[j] - p_down[j - width] +
                     ROOT_HALF * (mixed[j - width - 1] - mixed[j - width]);
        move(x + j, ahead + j, x[j] - slope_tau * push);
    }
    x += plane, ahead += plane;
    EACH(j, width - 2) {
        float push = q_right[j - 1] - q_right[j] - p_right[j - 1] +
                     ROOT_HALF * (mixed[j - width - 1] - mixed[j - 1]);
        move(x + j, ahead + j, x[j] - slope_tau * push);
    }
}

// `forward` of the extrapolated iterate, into five lines.
static void differences(const Tgv *a, Size c, Size at, float *z) {
    Size width = a->width, plane = a->height * width, line = lined(width);
    const float *u = a->ahead + 3 * c * plane + at, *down = u + plane, *right = down + plane;
    EACH(j, width - 2) {
        float below = down[j + width], beside = right[j + 1];
        z[j] = u[j + width] - u[j] - below;
        z[line + j] = u[j + 1] - u[j] - beside;
        z[2 * line + j] = below - down[j];
        z[3 * line + j] = beside - right[j];
        z[4 * line + j] = ROOT_HALF * (down[j + width + 1] - below + right[j + width + 1] - beside);
    }
}

// `work` has a line for the factors, then five for each component.
static void dual_row(const Tgv *a, Size i, float *work) {
    Size columns = a->width - 2, plane = a->height * a->width, line = lined(a->width);
    Size at = i * a->width + 1;
    float *factor = work, *all = work + line;
    for (Size c = 0; c < a->components; c++) differences(a, c, at, all + 5 * c * line);
    for (Size order = 0; order < 2; order++) {
        Size first = order ? 2 : 0, last = order ? 5 : 2;
        Size radius_row = order * a->radius_rows + lesser(i, a->radius_rows - 1);
        const float *radii = a->radii + radius_row * a->width + 1, step = a->steps[2 + order];
        clear(factor, columns);
        for (Size c = 0; c < a->components; c++)
            for (Size e = first; e < last; e++) {
                const uint8_t *mask = a->masks + e * plane + at;
                float *z = all + (5 * c + e) * line, *y = a->y + (5 * c + e) * plane + at;
                EACH(j, columns) {
                    z[j] = (y[j] + step * z[j]) * mask[j];
                    factor[j] += squared(z[j]);
                }
            }
        EACH(j, columns) factor[j] = at_most(radii[j] / sqrtf(factor[j] + TINY), 1);
        for (Size c = 0; c < a->components; c++)
            for (Size e = 5 * c + first; e < 5 * c + last; e++) {
                float *z = all + e * line, *y = a->y + e * plane + at;
                EACH(j, columns) y[j] = z[j] * factor[j];
            }
    }
}

KERNEL sweep_tgv(const Tgv *a) {
    REQUIRE(stays_within(a->schedule, a->visits, a->height - 2, INT32_MAX));
    REQUIRE(a->radius_rows > 0 && a->width >= 2);
    Scratch work = scratch((1 + 5 * a->components) * lined(a->width));
    if (!work.block) return NO_MEMORY;
    for (Size k = 0; k < a->visits; k++) {
        Visit visit = visit_at(a->schedule, k);
        Size i = visit.row + 1;
        if (visit.is_primal)
            for (Size c = 0; c < a->components; c++) primal_row(a, c, i * a->width + 1);
        else
            dual_row(a, i, work.floats);
    }
    free(work.block);
    return DONE;
}
