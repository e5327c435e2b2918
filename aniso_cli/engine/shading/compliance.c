// `compliance._compliances`, row by row. Link i joins the rows i and i + 1.
#include "runtime/kernel.h"
#include "shading/lines.h"

typedef struct {
    const float *u SHAPE(components, rows, columns);
    const _Bool *valid SHAPE(rows, columns);
    float alone, jump_scale, least_bend, crease, breaking, softness;
    float *out SHAPE(2, rows, columns);
    Size first, last;
    Size components, rows, columns;
} Compliances;

// The links that one needs, itself included, and the pixels that the pooling reaches.
enum { RING = 5, REACH = 15 };

// Lines of work for one row of links. `steps` and `slopes` have one for each component.
typedef struct {
    float *exists, *jumps, *steps, *slopes;
} Link;

// Lines for the pooling, which have REACH places before their first and after their last.
typedef struct {
    float *excess, *pooled, *spare, *support, *own;
} Pooling;

static void read_link(const Compliances *a, Size i, Link link) {
    Size columns = a->columns, line = lined(columns);
    if (i < 0 || i >= a->rows - 1) {
        clear(link.exists, columns), clear(link.steps, a->components * line);
        return;
    }
    const uint8_t *valid = (const uint8_t *)a->valid + i * columns;
    EACH(j, columns) link.exists[j] = valid[j] & valid[columns + j];
    for (Size c = 0; c < a->components; c++) {
        const float *u = a->u + (c * a->rows + i) * columns;
        EACH(j, columns) link.steps[c * line + j] = (u[columns + j] - u[j]) * link.exists[j];
    }
}

// (1, 2, 1)/4 at this spacing, as far beyond the row as the wider spacings still reach.
static void pool(const float *from, float *to, Size gap, Size columns) {
    Size margin = REACH + 1 - 2 * gap;
    from -= margin, to -= margin;
    EACH(j, columns + 2 * margin) to[j] = 0.25f * (from[j - gap] + from[j + gap]) + 0.5f * from[j];
}

// Sets the slopes and the jumps of a link, from the links two above and two below it.
static void judge_link(const Compliances *a, Link above, Link link, Link below, Pooling work) {
    Size columns = a->columns;
    clear(work.support, columns), clear(work.own, columns);
    for (Size c = 0; c < a->components; c++) {
        Size at = c * lined(columns);
        EACH(j, columns) {
            float step = link.steps[at + j], step_below = below.steps[at + j];
            float before = above.steps[at + j] + (1 - above.exists[j]) * step_below;
            float after = step_below + (1 - below.exists[j]) * before;
            float slope = at_most(at_least(step, at_most(before, after)), at_least(before, after));
            link.slopes[at + j] = slope;
            work.excess[j] = (step - slope) * link.exists[j];
        }
        pool(work.excess, work.spare, 1, columns), pool(work.spare, work.pooled, 2, columns);
        pool(work.pooled, work.spare, 4, columns), pool(work.spare, work.pooled, 8, columns);
        EACH(j, columns) {
            work.support[j] += work.excess[j] * work.pooled[j];
            work.own[j] += squared(work.excess[j]);
        }
    }
    float alone = a->alone, scale = a->jump_scale;
    EACH(j, columns) {
        float evidence = at_most(fabsf(work.support[j]) + alone * work.own[j], UNKNOWN_LEVEL);
        link.jumps[j] = scale * evidence * evidence;
    }
}

static void write_row(const Compliances *a, Size i, Link above, Link below) {
    Size columns = a->columns, line = lined(columns);
    float *jump = a->out + i * columns, *bend = jump + a->rows * columns;
    float least = a->least_bend, breaking = a->breaking, crease = a->crease, softness = a->softness;
    EACH(j, columns) bend[j] = least + breaking * (above.jumps[j] + below.jumps[j]);
    for (Size at = 0; at < a->components * line; at += line)
        EACH(j, columns) bend[j] += crease * squared(above.slopes[at + j] - below.slopes[at + j]);
    EACH(j, columns) {
        float bending = at_most(softness * bend[j], UNKNOWN_SLOPE);
        float jumping = at_most(softness * below.jumps[j], UNKNOWN_LEVEL);
        bend[j] = above.exists[j] * below.exists[j] > 0 ? bending : (float)UNKNOWN_SLOPE;
        jump[j] = below.exists[j] > 0 ? jumping : (float)UNKNOWN_LEVEL;
    }
}

INLINE Link in_ring(const Link *ring, Size i) { return ring[(i + RING) % RING]; }

KERNEL compliances(const Compliances *a) {
    REQUIRE(is_band(a->first, a->last, a->rows));
    Size line = lined(a->columns), link_size = (2 + 2 * a->components) * line, wide = line + LINE;
    Scratch work = scratch(RING * link_size + 5 * wide);
    if (!work.block) return NO_MEMORY;
    Link ring[RING];
    for (Size k = 0; k < RING; k++) {
        float *at = work.floats + k * link_size;
        ring[k] = (Link){at, at + line, at + 2 * line, at + (2 + a->components) * line};
    }
    float *at = work.floats + RING * link_size + LINE;
    Pooling pooling = {at, at + wide, at + 2 * wide, at + 3 * wide, at + 4 * wide};
    for (Size i = a->first - 3; i <= a->first; i++) read_link(a, i, in_ring(ring, i));
    for (Size i = a->first - 1; i < a->last; i++) {
        read_link(a, i + 2, in_ring(ring, i + 2));
        judge_link(a, in_ring(ring, i - 2), in_ring(ring, i), in_ring(ring, i + 2), pooling);
        if (i >= a->first) write_row(a, i, in_ring(ring, i - 1), in_ring(ring, i));
    }
    free(work.block);
    return DONE;
}
