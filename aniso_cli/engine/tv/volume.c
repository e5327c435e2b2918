// FISTA for `VolumeProblem`. A visit to row i covers that row in every frame.
//
// The duals of voxel (t, i, j), and of the cube that starts there, are at [t + 1, i + 1, j + 1].
// They have three entries for the plain term, and three more if there is a steered one.
#include "tv/schedule.h"

typedef struct {
    const float *f SHAPE(components, frames, rows, columns);
    float *u SHAPE(components, frames, rows, lined(columns));
    float *p SHAPE(components, entries, frames + 1, rows + 1, lined(columns));
    float *q SHAPE(components, entries, frames + 1, rows + 1, lined(columns));
    const uint8_t *edges SHAPE(3, frames, rows, columns);
    // The normal and the radius of each cube; empty without a steered term.
    const float *cubes SHAPE(4 * (entries > 3), frames + 1, rows + 1, lined(columns));
    // Of the plain term, in every frame. The last row stands for all that follow.
    const float *radii SHAPE(radius_rows, lined(columns));
    const float *gains SHAPE(components);
    const float *plain_scales SHAPE(3);
    const float *scales SHAPE(3);
    Size twisted;
    float step;
    const float *momenta SHAPE(iterations);
    double *gaps SHAPE(rows);
    const int32_t *schedule SHAPE(visits, 3);
    Size components, frames, rows, columns, entries, radius_rows, iterations, visits;
} Volume;

// Lines of work. From DERIVATIVES on there is one for each entry of each component.
enum { FLUX, FLUX_RIGHT, SQUARES, GAPS, DERIVATIVES };

INLINE Size entry_size(const Volume *a) {
    return (a->frames + 1) * (a->rows + 1) * lined(a->columns);
}

// Where the duals of row i of frame t start, in an entry.
INLINE Size place_of(const Volume *a, Size t, Size i) {
    return ((t + 1) * (a->rows + 1) + i + 1) * lined(a->columns) + 1;
}

INLINE float *u_row(const Volume *a, Size c, Size t, Size i) {
    Size frame = c * a->frames + lesser(t, a->frames - 1);
    return a->u + (frame * a->rows + lesser(i, a->rows - 1)) * lined(a->columns);
}

INLINE const float *radii_of(const Volume *a, Size term, Size t, Size i) {
    if (term) return a->cubes + 3 * entry_size(a) + place_of(a, t, i);
    return a->radii + lesser(i + 1, a->radius_rows - 1) * lined(a->columns) + 1;
}

// Takes the steered term's part of Kᵀq from a row of u, which four rows of cubes touch.
static void subtract_steered(const Volume *a, const float *q, Size c, Size t, Size i, float *work) {
    Size columns = a->columns, line = lined(columns), entry = entry_size(a);
    float *flux = work + FLUX * line, *flux_right = work + FLUX_RIGHT * line;
    float quarter = a->gains[c] / 4, right = quarter * a->scales[2];
    clear(flux, line), clear(flux_right, line);
    for (int earlier = 1; earlier >= 0; earlier--)
        for (int above = 1; above >= 0; above--) {
            float later = quarter * (earlier ? a->scales[0] : -a->scales[0]);
            float down = quarter * (above ? a->scales[1] : -a->scales[1]);
            Size at = place_of(a, t - earlier, i - above) - 1;
            const float *w = a->cubes + at, *v = q + 3 * entry + at;
            // Up to a whole line, beyond which all is zero.
            EACH(j, rounded_up(columns + 1, LINE)) {
                float w0 = w[j], w1 = w[entry + j], w2 = w[2 * entry + j];
                float v0 = v[j], v1 = v[entry + j], v2 = v[2 * entry + j];
                float along = w0 * v0 + w1 * v1 + w2 * v2;
                flux[j] += later * (v0 - w0 * along) + down * (v1 - w1 * along);
                flux_right[j] += right * (v2 - w2 * along);
            }
        }
    float *u = u_row(a, c, t, i);
    EACH(j, columns) u[j] -= (flux[j] + flux[j + 1]) + (flux_right[j] - flux_right[j + 1]);
}

INLINE float twist(const float *at, Size one, Size other) {
    return (at[one + other] - at[one]) - (at[other] - at[0]);
}

// Row i of u = f − Kᵀ dual, in every frame and component.
static void primal_rows(const Volume *a, const float *dual, Size i, float *work) {
    Size columns = a->columns, line = lined(columns), entry = entry_size(a);
    Size frame = (a->rows + 1) * line;
    for (Size t = 0; t < a->frames; t++)
        for (Size c = 0; c < a->components; c++) {
            const float *q = dual + c * a->entries * entry, *scales = a->plain_scales;
            const float *f = a->f + ((c * a->frames + t) * a->rows + i) * columns;
            const float *q0 = q + place_of(a, t, i), *q1 = q0 + entry, *q2 = q1 + entry;
            float *u = u_row(a, c, t, i), gain = a->gains[c];
            float later = gain * scales[0], down = gain * scales[1], right = gain * scales[2];
            if (a->twisted) {
                EACH(j, columns) {
                    float flow = later * twist(q0 + j, -line, -1) + down * twist(q1 + j, -frame, -1);
                    u[j] = f[j] - (flow + right * twist(q2 + j, -frame, -line));
                }
            } else {
                EACH(j, columns) {
                    float flow = later * (q0[j] - q0[j - frame]) + down * (q1[j] - q1[j - line]);
                    u[j] = f[j] + (flow + right * (q2[j] - q2[j - 1]));
                }
            }
            if (a->entries > 3) subtract_steered(a, q, c, t, i, work);
        }
}

// scale · K u on one row, into a line of z for each entry.
static void derivatives(const Volume *a, Size c, Size t, Size i, float scale, float *z) {
    Size columns = a->columns, line = lined(columns), entry = entry_size(a);
    const float *here = u_row(a, c, t, i), *below = u_row(a, c, t, i + 1);
    const float *next = u_row(a, c, t + 1, i), *next_below = u_row(a, c, t + 1, i + 1);
    const float *neighbours[] = {next, below, here + 1};
    for (Size axis = 0; axis < 3; axis++) {
        const uint8_t *open = a->edges + ((axis * a->frames + t) * a->rows + i) * columns;
        const float *other = neighbours[axis], factor = scale * a->plain_scales[axis];
        float *out = z + axis * line;
        if (a->twisted) {
            Size first = axis ? next - here : below - here, second = axis < 2 ? 1 : below - here;
            EACH(j, columns) {
                float rise = factor * twist(here + j, first, second);
                out[j] = open[j] ? rise : 0;
            }
        } else {
            EACH(j, columns) {
                float rise = factor * (other[j] - here[j]);
                out[j] = open[j] ? rise : 0;
            }
        }
    }
    if (a->entries == 3) return;
    const float *w = a->cubes + place_of(a, t, i), quarter = scale / 4;
    float later = quarter * a->scales[0], down = quarter * a->scales[1];
    float right = quarter * a->scales[2];
    // The last column has no cube, and so a radius of zero.
    EACH(j, columns) {
        float upper = here[j] + here[j + 1], lower = below[j] + below[j + 1];
        float next_upper = next[j] + next[j + 1], next_lower = next_below[j] + next_below[j + 1];
        float z0 = later * ((next_upper - upper) + (next_lower - lower));
        float z1 = down * ((lower - upper) + (next_lower - next_upper));
        float z2 = right * ((here[j + 1] - here[j]) + (below[j + 1] - below[j]) +
                            (next[j + 1] - next[j]) + (next_below[j + 1] - next_below[j]));
        float w0 = w[j], w1 = w[entry + j], w2 = w[2 * entry + j];
        float along = w0 * z0 + w1 * z1 + w2 * z2;
        z[3 * line + j] = z0 - w0 * along;
        z[4 * line + j] = z1 - w1 * along;
        z[5 * line + j] = z2 - w2 * along;
    }
}

static void all_derivatives(const Volume *a, Size t, Size i, float scale, float *work) {
    for (Size c = 0; c < a->components; c++) {
        float *z = work + (DERIVATIVES + c * a->entries) * lined(a->columns);
        derivatives(a, c, t, i, scale * a->gains[c], z);
    }
}

static void dual_row(const Volume *a, Size t, Size i, float momentum, float *work) {
    Size columns = a->columns, line = lined(columns), entry = entry_size(a);
    Size at = place_of(a, t, i), all = a->components * a->entries;
    float *factor = work + SQUARES * line;
    all_derivatives(a, t, i, a->step, work);
    for (Size term = 0; term < a->entries; term += 3) {
        clear(factor, columns);
        for (Size first = term; first < all; first += a->entries)
            for (Size e = first; e < first + 3; e++) {
                float *z = work + (DERIVATIVES + e) * line, *q = a->q + e * entry + at;
                EACH(j, columns) factor[j] += squared(z[j] += q[j]);
            }
        const float *radii = radii_of(a, term, t, i);
        EACH(j, columns) factor[j] = at_most(radii[j] / sqrtf(factor[j] + TINY), 1);
        for (Size first = term; first < all; first += a->entries)
            for (Size e = first; e < first + 3; e++) {
                const float *z = work + (DERIVATIVES + e) * line;
                float *p = a->p + e * entry + at, *q = a->q + e * entry + at;
                EACH(j, columns) {
                    float next = z[j] * factor[j];
                    q[j] = next + momentum * (next - p[j]);
                    p[j] = next;
                }
            }
    }
}

static double gap_of_row(const Volume *a, Size t, Size i, float *work) {
    Size columns = a->columns, line = lined(columns), all = a->components * a->entries;
    float *squares = work + SQUARES * line, *gaps = work + GAPS * line;
    all_derivatives(a, t, i, 1, work);
    clear(gaps, columns);
    for (Size term = 0; term < a->entries; term += 3) {
        clear(squares, columns);
        for (Size first = term; first < all; first += a->entries)
            for (Size e = first; e < first + 3; e++) {
                const float *z = work + (DERIVATIVES + e) * line;
                const float *p = a->p + e * entry_size(a) + place_of(a, t, i);
                EACH(j, columns) squares[j] += z[j] * z[j], gaps[j] -= z[j] * p[j];
            }
        const float *radii = radii_of(a, term, t, i);
        EACH(j, columns) gaps[j] += radii[j] * sqrtf(squares[j]);
    }
    double gap = 0;
    for (Size j = 0; j < columns; j++) gap += gaps[j];
    return gap;
}

static int follow_schedule(const Volume *a, int measuring) {
    REQUIRE((a->entries == 3 || a->entries == 6) && a->radius_rows > 0);
    REQUIRE(stays_within(a->schedule, a->visits, a->rows, a->iterations));
    Scratch work = scratch((DERIVATIVES + a->components * a->entries) * lined(a->columns));
    if (!work.block) return NO_MEMORY;
    for (Size k = 0; k < a->visits; k++) {
        Visit visit = visit_at(a->schedule, k);
        if (visit.is_primal)
            primal_rows(a, measuring ? a->p : a->q, visit.row, work.floats);
        else if (measuring)
            for (Size t = 0; t < a->frames; t++)
                a->gaps[visit.row] += gap_of_row(a, t, visit.row, work.floats);
        else
            for (Size t = 0; t < a->frames; t++)
                dual_row(a, t, visit.row, a->momenta[visit.iteration], work.floats);
    }
    free(work.block);
    return DONE;
}

KERNEL sweep_volume(const Volume *a) { return follow_schedule(a, 0); }
KERNEL measure_volume(const Volume *a) { return follow_schedule(a, 1); }
