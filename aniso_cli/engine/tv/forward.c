// FISTA for `ForwardProblem`, row by row. The dual of pixel (i, j) is at [i + 1, j + LINE].
#include "tv/problem.h"

typedef struct {
    const float *f SHAPE(1, rows, columns);
    float *u SHAPE(1, rows, lined(columns));
    float *p SHAPE(1, 2, rows + 1, lined(columns));
    float *q SHAPE(1, 2, rows + 1, lined(columns));
    // In these two, the last row stands for all that follow. The radii lie as the dual does.
    const float *links SHAPE(2, link_rows, lined(columns));
    const float *radii SHAPE(radius_rows, lined(columns));
    float step;
    const float *momenta SHAPE(iterations);
    double *gaps SHAPE(rows);
    const int32_t *schedule SHAPE(visits, 3);
    Size rows, columns, link_rows, radius_rows, iterations, visits;
} Forward;

typedef struct {
    const float *u, *u_below, *links_down, *links_right, *radii;
    // Where the two entries of the dual start.
    Size down, right;
} Row;

INLINE Row row_at(const Forward *a, Size i) {
    Size line = lined(a->columns), down = (i + 1) * line + LINE;
    const float *links = a->links + lesser(i, a->link_rows - 1) * line;
    return (Row){a->u + i * line, a->u + lesser(i + 1, a->rows - 1) * line,
                 links, links + a->link_rows * line,
                 a->radii + lesser(i + 1, a->radius_rows - 1) * line + LINE,
                 down, down + (a->rows + 1) * line};
}

INLINE Lanes rise_down(Row row, Size j) {
    return (load(row.u_below + j) - load(row.u + j)) * load(row.links_down + j);
}

INLINE Lanes rise_right(Row row, Size j) {
    return (load(row.u + j + 1) - load(row.u + j)) * load(row.links_right + j);
}

// Row i of u = f − Kᵀ dual.
static void primal_row(const Forward *a, const float *dual, Size i) {
    Row row = row_at(a, i);
    Size columns = a->columns, line = lined(columns);
    const float *f = a->f + i * columns, *down = dual + row.down, *right = dual + row.right;
    float *u = a->u + i * line;
    for (Size j = 0; j < columns; j += WIDTH) {
        Lanes vertical = load(down + j) - load(down - line + j);
        Lanes horizontal = load(right + j) - load(right + j - 1);
        store(u + j, load_part(f + j, columns - j) + (vertical + horizontal));
    }
}

static void dual_row(const Forward *a, Size i, float momentum) {
    Row row = row_at(a, i);
    float *p = a->p, *q = a->q, step = a->step;
    for (Size j = 0, columns = a->columns; j < columns; j += WIDTH) {
        Lanes down = load(q + row.down + j) + step * rise_down(row, j);
        Lanes right = load(q + row.right + j) + step * rise_right(row, j);
        Lanes factor = into_ball(load(row.radii + j), square(down) + square(right));
        advance(p + row.down + j, q + row.down + j, down * factor, momentum);
        advance(p + row.right + j, q + row.right + j, right * factor, momentum);
    }
}

static double gap_of_row(const Forward *a, Size i) {
    Row row = row_at(a, i);
    Lanes parts = filled(0);
    for (Size j = 0; j < a->columns; j += WIDTH) {
        Lanes down = rise_down(row, j), right = rise_right(row, j);
        Lanes paid = down * load(a->p + row.down + j) + right * load(a->p + row.right + j);
        parts += load(row.radii + j) * root(square(down) + square(right)) - paid;
    }
    return total(parts);
}

static int is_sound(const Forward *a) {
    return a->link_rows > 0 && a->radius_rows > 0 &&
           stays_within(a->schedule, a->visits, a->rows, a->iterations);
}

KERNEL sweep_forward(const Forward *a) {
    REQUIRE(is_sound(a));
    for (Size k = 0; k < a->visits; k++) {
        Visit visit = visit_at(a->schedule, k);
        if (visit.is_primal)
            primal_row(a, a->q, visit.row);
        else
            dual_row(a, visit.row, a->momenta[visit.iteration]);
    }
    return DONE;
}

KERNEL measure_forward(const Forward *a) {
    REQUIRE(is_sound(a));
    for (Size k = 0; k < a->visits; k++) {
        Visit visit = visit_at(a->schedule, k);
        if (visit.is_primal)
            primal_row(a, a->p, visit.row);
        else
            a->gaps[visit.row] = gap_of_row(a, visit.row);
    }
    return DONE;
}
