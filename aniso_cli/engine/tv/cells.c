// FISTA for `CellProblem`, row by row. Cell (i, j) is stored at [i + 1, j].
#include "tv/problem.h"

enum { BOX, BALL, QUADRATIC };

typedef struct {
    const float *f SHAPE(components, rows, columns);
    float *u SHAPE(components, rows, lined(columns));
    float *p SHAPE(components, 3, rows + 1, lined(columns));
    float *q SHAPE(components, 3, rows + 1, lined(columns));
    // The entries of M, then the radii of its two rows. The last row stands for all that follow.
    const float *cells SHAPE(6, cell_rows, lined(columns));
    const float *twist_radii SHAPE(twist_rows, lined(columns));
    const float *gains SHAPE(components);
    Size norm;
    float step;
    const float *momenta SHAPE(iterations);
    double *gaps SHAPE(rows);
    const int32_t *schedule SHAPE(visits, 3);
    Size components, rows, columns, cell_rows, twist_rows, iterations, visits;
} Cells;

// At each cell: a value for either row of M, and one for the twist.
typedef struct {
    Lanes first, second, twist;
} Triple;

// One row of cells.
typedef struct {
    const float *m, *twist_radii;
    // Floats to the next row of any array, to the next entry of `m`, and to that of a dual.
    Size line, m_entry, entry;
} Row;

INLINE Row row_at(const Cells *a, Size k) {
    Size line = lined(a->columns);
    return (Row){a->cells + lesser(k, a->cell_rows - 1) * line,
                 a->twist_radii + lesser(k, a->twist_rows - 1) * line,
                 line, a->cell_rows * line, (a->rows + 1) * line};
}

INLINE Lanes m_at(Row row, int entry, Size j) { return load(row.m + entry * row.m_entry + j); }

INLINE Triple dual_at(Row row, const float *dual) {
    return (Triple){load(dual), load(dual + row.entry), load(dual + 2 * row.entry)};
}

INLINE Triple radii_at(Row row, Size j) {
    Lanes first = m_at(row, 4, j);
    return (Triple){first, m_at(row, 5, j), where(first > 0, load(row.twist_radii + j), filled(0))};
}

// Mᵀq, along x and y, and the twist's entry.
INLINE Triple flux(Row row, const float *q, Size j) {
    Triple dual = dual_at(row, q + j);
    return (Triple){m_at(row, 0, j) * dual.first + m_at(row, 2, j) * dual.second,
                    m_at(row, 1, j) * dual.first + m_at(row, 3, j) * dual.second, dual.twist};
}

// Row i of u = f − Kᵀ dual, from the cells above and below it.
static void primal_row(const Cells *a, const float *dual, Size i) {
    Row upper = row_at(a, i), lower = row_at(a, i + 1);
    Size columns = a->columns, line = upper.line;
    for (Size c = 0; c < a->components; c++) {
        const float *f = a->f + (c * a->rows + i) * columns;
        const float *q = dual + 3 * c * upper.entry + i * line;
        float *u = a->u + (c * a->rows + i) * line, half = a->gains[c] / 2;
        Lanes earlier = filled(0);
        for (Size j = 0; j < columns; j += WIDTH) {
            Triple above = flux(upper, q, j), below = flux(lower, q + line, j);
            Lanes x = (above.first + below.first) + (above.twist - below.twist);
            Lanes y = below.second - above.second;
            Lanes outflow = shifted(earlier, y + x) + (y - x);
            earlier = y + x;
            store(u + j, load_part(f + j, columns - j) - half * outflow);
        }
    }
}

// scale · K u, on the cells below a row of u.
INLINE Triple derivatives(Row row, const float *u, float scale, Size j) {
    Lanes upper_left = load(u + j), upper_right = load(u + j + 1);
    Lanes lower_left = load(u + row.line + j), lower_right = load(u + row.line + j + 1);
    float half = scale / 2;
    Lanes rising = half * (upper_right - lower_left), falling = half * (lower_right - upper_left);
    Lanes x = rising + falling, y = rising - falling;
    return (Triple){m_at(row, 0, j) * x + m_at(row, 1, j) * y,
                    m_at(row, 2, j) * x + m_at(row, 3, j) * y,
                    half * ((upper_left - upper_right) + (lower_right - lower_left))};
}

// q + scale · K u.
INLINE Triple ascended(Row row, const float *u, const float *q, float scale, Size j) {
    Triple z = derivatives(row, u, scale, j), dual = dual_at(row, q + j);
    return (Triple){z.first + dual.first, z.second + dual.second, z.twist + dual.twist};
}

INLINE Triple plus_squares(Triple sums, Triple z) {
    return (Triple){sums.first + square(z.first), sums.second + square(z.second),
                    sums.twist + square(z.twist)};
}

INLINE void advance_all(Row row, float *p, float *q, Triple next, float momentum) {
    advance(p, q, next.first, momentum);
    advance(p + row.entry, q + row.entry, next.second, momentum);
    advance(p + 2 * row.entry, q + 2 * row.entry, next.twist, momentum);
}

INLINE Lanes clipped(Lanes value, Lanes radius) { return minimum(maximum(value, -radius), radius); }

// For one component under a norm, where a clip takes the place of most roots.
static void dual_row_alone(const Cells *a, Size i, float momentum) {
    Row row = row_at(a, i + 1);
    const float *u = a->u + i * row.line, step = a->step;
    float *p = a->p + (i + 1) * row.line, *q = a->q + (i + 1) * row.line;
    Size columns = a->columns, norm = a->norm;
    for (Size j = 0; j < columns; j += WIDTH) {
        Triple z = ascended(row, u, q, step, j), radii = radii_at(row, j);
        if (norm == BOX) {
            z.first = clipped(z.first, radii.first);
            z.second = clipped(z.second, radii.second);
        } else {
            Lanes factor = into_ball(radii.first, square(z.first) + square(z.second));
            z.first *= factor;
            z.second *= factor;
        }
        z.twist = clipped(z.twist, radii.twist);
        advance_all(row, p + j, q + j, z, momentum);
    }
}

// What the projection multiplies by, given the squares summed over the components.
INLINE Triple shrinkage(Size norm, Triple radii, Triple squares, float step) {
    if (norm == QUADRATIC) {
        Lanes steered = radii.first / (radii.first + step);
        return (Triple){steered, steered, radii.twist / (radii.twist + step)};
    }
    Lanes twist = into_ball(radii.twist, squares.twist);
    if (norm == BALL) {
        Lanes steered = into_ball(radii.first, squares.first + squares.second);
        return (Triple){steered, steered, twist};
    }
    return (Triple){into_ball(radii.first, squares.first), into_ball(radii.second, squares.second),
                    twist};
}

static void dual_row_shared(const Cells *given, Size i, float momentum) {
    const Cells a = *given;  // which no store can change, so its fields stay in registers
    Row row = row_at(&a, i + 1);
    float *p = a.p + (i + 1) * row.line, *q = a.q + (i + 1) * row.line;
    for (Size j = 0; j < a.columns; j += WIDTH) {
        Triple squares = {0};
        for (Size c = 0; c < a.components; c++) {
            float *own = q + 3 * c * row.entry;
            const float *u = a.u + (c * a.rows + i) * row.line;
            Triple z = ascended(row, u, own, a.step * a.gains[c], j);
            store(own + j, z.first);
            store(own + row.entry + j, z.second);
            store(own + 2 * row.entry + j, z.twist);
            squares = plus_squares(squares, z);
        }
        Triple by = shrinkage(a.norm, radii_at(row, j), squares, a.step);
        for (Size c = 0; c < a.components; c++) {
            Size at = 3 * c * row.entry + j;
            Triple z = dual_at(row, q + at);
            z = (Triple){z.first * by.first, z.second * by.second, z.twist * by.twist};
            advance_all(row, p + at, q + at, z, momentum);
        }
    }
}

// Each cell's part of the gap. It is small and positive, so a float holds it.
INLINE Lanes gaps_at(const Cells *a, Row row, Size i, Size j) {
    Triple radii = radii_at(row, j), squares = {0};
    Lanes paid = filled(0);
    for (Size c = 0; c < a->components; c++) {
        Triple z = derivatives(row, a->u + (c * a->rows + i) * row.line, a->gains[c], j);
        Triple p = dual_at(row, a->p + 3 * c * row.entry + (i + 1) * row.line + j);
        paid += z.first * p.first + z.second * p.second + z.twist * p.twist;
        if (a->norm == QUADRATIC)
            z = (Triple){radii.first * z.first - p.first, radii.second * z.second - p.second,
                         radii.twist * z.twist - p.twist};
        squares = plus_squares(squares, z);
    }
    Lanes steered = squares.first + squares.second;
    if (a->norm == QUADRATIC)
        return (steered / maximum(radii.first, filled(TINY)) +
                squares.twist / maximum(radii.twist, filled(TINY))) / 2;
    Lanes twist = radii.twist * root(squares.twist);
    if (a->norm == BALL) return radii.first * root(steered) + twist - paid;
    return radii.first * root(squares.first) + radii.second * root(squares.second) + twist - paid;
}

static int is_sound(const Cells *a) {
    return a->cell_rows > 0 && a->twist_rows > 0 &&
           stays_within(a->schedule, a->visits, a->rows, a->iterations);
}

KERNEL sweep_cells(const Cells *a) {
    REQUIRE(is_sound(a));
    int alone = a->components == 1 && a->norm != QUADRATIC;
    for (Size k = 0; k < a->visits; k++) {
        Visit visit = visit_at(a->schedule, k);
        if (visit.is_primal)
            primal_row(a, a->q, visit.row);
        else if (visit.row < a->rows - 1)
            (alone ? dual_row_alone : dual_row_shared)(a, visit.row, a->momenta[visit.iteration]);
    }
    return DONE;
}

KERNEL measure_cells(const Cells *a) {
    REQUIRE(is_sound(a));
    for (Size k = 0; k < a->visits; k++) {
        Visit visit = visit_at(a->schedule, k);
        if (visit.is_primal) {
            primal_row(a, a->p, visit.row);
        } else if (visit.row < a->rows - 1) {
            Row row = row_at(a, visit.row + 1);
            Lanes parts = filled(0);
            for (Size j = 0; j < a->columns; j += WIDTH) parts += gaps_at(a, row, visit.row, j);
            a->gaps[visit.row] = total(parts);
        }
    }
    return DONE;
}
