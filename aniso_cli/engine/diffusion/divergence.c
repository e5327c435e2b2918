// The loops of divergence.py, row by row. Rows beyond the border repeat the last one, and so do
// the rows of `links`.
#include "tv/schedule.h"

// (3, 10, 3)/16, times the ½ of a central difference.
static const float SIDE = 3 / 32.f, MIDDLE = 10 / 32.f;

typedef struct {
    const float *u, *links;
    Size rows, columns, link_rows;
} Grid;

// Lines of work, each with a place before its first and after its last.
typedef struct {
    // On the links to the right, so zero at both ends.
    float *across, *rise, *flow;
    // On the pixels.
    float *down, *bend, *flux_down;
} Lines;

enum { LINES = 6 };

INLINE Size line_size(Size columns) { return lined(columns) + LINE; }

static Lines lines_in(float *work, Size columns) {
    float *first = work + LINE;
    Size size = line_size(columns);
    return (Lines){first,            first + size,     first + 2 * size,
                   first + 3 * size, first + 4 * size, first + 5 * size};
}

INLINE Size row_within(Grid grid, Size i) { return lesser(greater(i, 0), grid.rows - 1); }

INLINE const float *u_row(Grid grid, Size i) { return grid.u + row_within(grid, i) * grid.columns; }

// Axis 0 leads to the right, and axis 1 down.
INLINE const float *links_of(Grid grid, Size axis, Size i) {
    Size row = lesser(row_within(grid, i), grid.link_rows - 1);
    return grid.links + (axis * grid.link_rows + row) * grid.columns;
}

INLINE void repeat_ends(float *line, Size columns) {
    line[-1] = line[0];
    line[columns] = line[columns - 1];
}

INLINE float smoothed(const float *line, Size j) {
    return SIDE * (line[j - 1] + line[j + 1]) + MIDDLE * line[j];
}

// Around row i: the smoothed rises `across`, the rises `down`, and their `bend`.
static void differences(Grid grid, Size i, Lines lines) {
    const float *above = u_row(grid, i - 1), *here = u_row(grid, i), *below = u_row(grid, i + 1);
    const float *top = links_of(grid, 0, i - 1), *middle = links_of(grid, 0, i);
    const float *bottom = links_of(grid, 0, i + 1);
    EACH(j, grid.columns - 1) {
        float outer = top[j] * (above[j + 1] - above[j]) + bottom[j] * (below[j + 1] - below[j]);
        lines.across[j] = SIDE * outer + MIDDLE * middle[j] * (here[j + 1] - here[j]);
    }
    const float *up = links_of(grid, 1, i - 1), *down = links_of(grid, 1, i);
    EACH(j, grid.columns) {
        float before = up[j] * (here[j] - above[j]), after = down[j] * (below[j] - here[j]);
        lines.down[j] = after + before;
        lines.bend[j] = after - before;
    }
    repeat_ends(lines.down, grid.columns);
}

typedef struct {
    const float *planes SHAPE(components, rows, columns);
    const float *links SHAPE(2, link_rows, columns);
    float *out SHAPE(2, components, rows, columns);
    Size first, last;
    Size components, rows, columns, link_rows;
} Gradient;

KERNEL linked_gradient(const Gradient *a) {
    REQUIRE(is_band(a->first, a->last, a->rows) && a->link_rows > 0);
    Size columns = a->columns, plane = a->rows * columns;
    Scratch work = scratch(LINES * line_size(columns));
    if (!work.block) return NO_MEMORY;
    Lines lines = lines_in(work.floats, columns);
    for (Size c = 0; c < a->components; c++)
        for (Size i = a->first; i < a->last; i++) {
            Grid grid = {a->planes + c * plane, a->links, a->rows, columns, a->link_rows};
            differences(grid, i, lines);
            float *x = a->out + c * plane + i * columns, *y = x + a->components * plane;
            EACH(j, columns) {
                x[j] = lines.across[j - 1] + lines.across[j];
                y[j] = -smoothed(lines.down, j);
            }
        }
    free(work.block);
    return DONE;
}

typedef struct {
    float *u SHAPE(rows, columns);
    float *velocity SHAPE(rows, columns);
    // The sideways flux of a pixel, and its shares of the flows below and above it.
    float *flux SHAPE(3, rows, columns);
    const float *tensor SHAPE(3, rows, columns);
    const float *links SHAPE(2, link_rows, columns);
    float damping, at_edges;
    // Each is a momentum and a size.
    const float *steps SHAPE(iterations, 2);
    const int32_t *schedule SHAPE(visits, 3);
    Size rows, columns, link_rows, iterations, visits;
} Diffusion;

INLINE float damped(float bend, float diffusivity, float damping, float at_edges) {
    return damping * at_most(at_least(diffusivity, at_edges), 1) * bend;
}

static void flux_row(const Diffusion *a, Grid grid, Size i, Lines lines) {
    Size columns = a->columns, plane = a->rows * columns;
    const float *xx = a->tensor + i * columns, *xy = xx + plane, *yy = xy + plane;
    float *sideways = a->flux + i * columns, *below = sideways + plane, *above = below + plane;
    float damping = a->damping, at_edges = a->at_edges;
    differences(grid, i, lines);
    EACH(j, columns) {
        float x = lines.across[j - 1] + lines.across[j], down = smoothed(lines.down, j);
        sideways[j] = xx[j] * x - xy[j] * down;
        lines.flux_down[j] = yy[j] * down - xy[j] * x;
    }
    repeat_ends(lines.flux_down, columns);
    EACH(j, columns) {
        float share = smoothed(lines.flux_down, j);
        float bend = damped(lines.bend[j], yy[j], damping, at_edges);
        below[j] = share + bend;
        above[j] = share - bend;
    }
}

// The `flow` through the links to the right in row i.
static void sideways_flow(const Diffusion *a, Grid grid, Size i, Lines lines) {
    Size columns = a->columns;
    const float *u = u_row(grid, i), *open = links_of(grid, 0, i), *xx = a->tensor + i * columns;
    const float *above = a->flux + row_within(grid, i - 1) * columns, *here = a->flux + i * columns;
    const float *below = a->flux + row_within(grid, i + 1) * columns;
    float damping = a->damping, at_edges = a->at_edges;
    EACH(j, columns - 1) lines.rise[j] = open[j] * (u[j + 1] - u[j]);
    EACH(j, columns)
        lines.bend[j] = damped(lines.rise[j] - lines.rise[j - 1], xx[j], damping, at_edges);
    EACH(j, columns - 1) {
        float outer = (above[j] + above[j + 1]) + (below[j] + below[j + 1]);
        float flux = SIDE * outer + MIDDLE * (here[j] + here[j + 1]);
        lines.flow[j] = open[j] * (flux - (lines.bend[j + 1] - lines.bend[j]));
    }
}

static void move_row(const Diffusion *a, Grid grid, Size i, const float *step, Lines lines) {
    Size columns = a->columns, plane = a->rows * columns;
    const float *to_below = a->flux + plane + i * columns, *to_above = to_below + plane;
    const float *from_above = a->flux + plane + row_within(grid, i - 1) * columns;
    const float *from_below = a->flux + 2 * plane + row_within(grid, i + 1) * columns;
    const float *up = links_of(grid, 1, i - 1), *down = links_of(grid, 1, i);
    float *u = a->u + i * columns, *velocity = a->velocity + i * columns;
    float has_above = i > 0, has_below = i < a->rows - 1, momentum = step[0], size = step[1];
    sideways_flow(a, grid, i, lines);
    EACH(j, columns) {
        float gained = has_below * down[j] * (to_below[j] + from_below[j]);
        float lost = has_above * up[j] * (from_above[j] + to_above[j]);
        float inflow = (lines.flow[j] - lines.flow[j - 1]) + (gained - lost);
        u[j] += velocity[j] = momentum * velocity[j] + size * inflow;
    }
}

// The schedule counts pairs of rows: 2k − 1 and 2k of the flux, then 2k and 2k + 1 of u.
KERNEL sweep_diffusion(const Diffusion *a) {
    REQUIRE(stays_within(a->schedule, a->visits, a->rows / 2 + 1, a->iterations));
    REQUIRE(a->link_rows > 0);
    Scratch work = scratch(LINES * line_size(a->columns));
    if (!work.block) return NO_MEMORY;
    Lines lines = lines_in(work.floats, a->columns);
    Grid grid = {a->u, a->links, a->rows, a->columns, a->link_rows};
    for (Size k = 0; k < a->visits; k++) {
        Visit visit = visit_at(a->schedule, k);
        Size first = 2 * visit.row - visit.is_primal;
        for (Size i = greater(first, 0); i < lesser(first + 2, a->rows); i++) {
            if (visit.is_primal)
                flux_row(a, grid, i, lines);
            else
                move_row(a, grid, i, a->steps + 2 * visit.iteration, lines);
        }
    }
    free(work.block);
    return DONE;
}
