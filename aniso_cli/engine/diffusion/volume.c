// The loops of volume.py. A call covers some rows in every slice.
#include "runtime/kernel.h"

static const float SIDE = 3 / 16.f, MIDDLE = 10 / 16.f;

// Where the 3 × 3 rows around one begin, by slice and row. Beyond the border they repeat.
typedef struct {
    Size at[3][3];
} Around;

INLINE Around around(Size t, Size i, Size slices, Size rows, Size columns) {
    Around near;
    UNROLLED(m, 3) UNROLLED(n, 3) {
        Size slice = lesser(greater(t + m - 1, 0), slices - 1);
        near.at[m][n] = (slice * rows + lesser(greater(i + n - 1, 0), rows - 1)) * columns;
    }
    return near;
}

INLINE float nearness(float spacing) { return at_most(1 / (spacing * spacing), 1); }

INLINE float smoothed(float side, float before, float here, float after) {
    return here + side * ((before - here) + (after - here));
}

INLINE float smoothed_at(const float *line, Size j) {
    return SIDE * (line[j - 1] + line[j + 1]) + MIDDLE * line[j];
}

INLINE void repeat_ends(float *line, Size columns) {
    line[-1] = line[0];
    line[columns] = line[columns - 1];
}

// 1 if two voxels are joined. Without holes, `known` is NULL.
INLINE float joined(const float *known, Size from, Size to) {
    return known ? known[from] * known[to] : 1;
}

INLINE float rise(const float *u, const float *known, Size from, Size to) {
    return joined(known, from, to) * (u[to] - u[from]);
}

INLINE float slope(const float *u, const float *known, Size before, Size here, Size after) {
    if (!known) return (u[after] - u[before]) / 2;
    return (rise(u, known, before, here) + rise(u, known, here, after)) / 2;
}

// To the next column, smoothed across the three rows that begin at these places.
INLINE float smoothed_rise(const float *u, const float *known, const Size at[3], Size j) {
    return smoothed(SIDE, rise(u, known, at[0] + j, at[0] + j + 1),
                    rise(u, known, at[1] + j, at[1] + j + 1), rise(u, known, at[2] + j, at[2] + j + 1));
}

typedef struct {
    const float *u SHAPE(slices, rows, columns);
    const float *known SHAPE(known_slices, rows, columns);
    const float *tensor SHAPE(entries, slices, rows, columns);
    // Without a tensor, the slopes. Else the fluxes, of which those between slices and between rows
    // are smoothed along the row; and then the damped bends.
    float *flux SHAPE(3 + 3 * (entries > 0), slices, rows, columns);
    float spacing, damping, at_edges;
    Size first, last;
    Size slices, rows, columns, known_slices, entries;
} Flux;

// Lines of work, each with a place before its first and after its last.
enum { LATER, DOWN, ACROSS, RISE, FLUX_LATER, FLUX_DOWN, INNER, LINES };

INLINE float *line_of(float *work, Size number, Size columns) {
    return work + LINE + number * (lined(columns) + LINE);
}

INLINE void flux_row(const Flux *a, const float *known, Size entries, Size t, Size i, float *work) {
    Size columns = a->columns, size = a->slices * a->rows * columns;
    const Around near = around(t, i, a->slices, a->rows, columns);
    const Size(*at)[3] = near.at, here = at[1][1];
    const float *u = a->u, *d = a->tensor + (entries ? here : 0);
    float *later = line_of(work, LATER, columns), *down = line_of(work, DOWN, columns);
    float *across = line_of(work, ACROSS, columns), *rises = line_of(work, RISE, columns);
    float share = nearness(a->spacing), side = SIDE * share, scale = 1 / a->spacing;
    EACH(j, columns) {
        later[j] = scale * smoothed(SIDE, slope(u, known, at[0][0] + j, at[1][0] + j, at[2][0] + j),
                                    slope(u, known, at[0][1] + j, at[1][1] + j, at[2][1] + j),
                                    slope(u, known, at[0][2] + j, at[1][2] + j, at[2][2] + j));
        down[j] = smoothed(side, slope(u, known, at[0][0] + j, at[0][1] + j, at[0][2] + j),
                           slope(u, known, at[1][0] + j, at[1][1] + j, at[1][2] + j),
                           slope(u, known, at[2][0] + j, at[2][1] + j, at[2][2] + j));
    }
    EACH(j, columns - 1) {
        rises[j] = rise(u, known, here + j, here + j + 1);
        across[j] = smoothed(side, smoothed_rise(u, known, at[0], j),
                             smoothed_rise(u, known, at[1], j), smoothed_rise(u, known, at[2], j)) / 2;
    }
    repeat_ends(later, columns), repeat_ends(down, columns);
    float *out = a->flux + here;
    if (!entries) {
        EACH(j, columns) {
            out[j] = smoothed_at(later, j), out[size + j] = smoothed_at(down, j);
            out[2 * size + j] = across[j - 1] + across[j];
        }
        return;
    }
    float *flux_t = line_of(work, FLUX_LATER, columns), *flux_y = line_of(work, FLUX_DOWN, columns);
    const float *in_x = line_of(work, INNER, columns), damping = a->damping, least = a->at_edges;
    float in_t = 0 < t && t < a->slices - 1, in_y = 0 < i && i < a->rows - 1;
    Size step = entries > 1 ? size : 0;
    EACH(j, columns) {
        float z = in_t * smoothed_at(later, j), y = in_y * smoothed_at(down, j);
        float x = in_x[j] * (across[j - 1] + across[j]);
        float tt = in_t * d[j], yy = in_y * d[step + j], xx = in_x[j] * d[2 * step + j];
        float along_t = tt * z, along_y = yy * y, along_x = xx * x;
        if (entries > 1) {
            float ty = d[3 * size + j], tx = d[4 * size + j], yx = d[5 * size + j];
            along_t += in_t * (ty * y + tx * x), along_y += in_y * (ty * z + yx * x);
            along_x += in_x[j] * (tx * z + yx * y);
        }
        flux_t[j] = scale * along_t, flux_y[j] = along_y, out[2 * size + j] = along_x;
        Size v = here + j;
        float bend_t = rise(u, known, v, at[2][1] + j) - rise(u, known, at[0][1] + j, v);
        float bend_y = rise(u, known, v, at[1][2] + j) - rise(u, known, at[1][0] + j, v);
        out[3 * size + j] = share * damping * at_most(at_least(tt, least), 1) * bend_t;
        out[4 * size + j] = damping * at_most(at_least(yy, least), 1) * bend_y;
        out[5 * size + j] = damping * at_most(at_least(xx, least), 1) * (rises[j] - rises[j - 1]);
    }
    repeat_ends(flux_t, columns), repeat_ends(flux_y, columns);
    EACH(j, columns) out[j] = smoothed_at(flux_t, j), out[size + j] = smoothed_at(flux_y, j);
}

// The constant arguments give each case a loop of its own.
INLINE void flux_rows(const Flux *a, const float *known, float *work) {
    for (Size t = 0; t < a->slices; t++)
        for (Size i = a->first; i < a->last; i++) {
            if (a->entries == 6)
                flux_row(a, known, 6, t, i, work);
            else if (a->entries)
                flux_row(a, known, 1, t, i, work);
            else
                flux_row(a, known, 0, t, i, work);
        }
}

KERNEL volume_flux(const Flux *a) {
    REQUIRE(is_band(a->first, a->last, a->rows) && (a->entries < 2 || a->entries == 6));
    REQUIRE((!a->known_slices || a->known_slices == a->slices) && a->columns > 0);
    Scratch work = scratch(LINES * (lined(a->columns) + LINE));
    if (!work.block) return NO_MEMORY;
    for (Size j = 1; j < a->columns - 1; j++) line_of(work.floats, INNER, a->columns)[j] = 1;
    if (a->known_slices && a->known)
        flux_rows(a, a->known, work.floats);
    else
        flux_rows(a, NULL, work.floats);
    free(work.block);
    return DONE;
}

typedef struct {
    float *u SHAPE(slices, rows, columns);
    const float *known SHAPE(known_slices, rows, columns);
    float *velocity SHAPE(slices, rows, columns);
    const float *flux SHAPE(6, slices, rows, columns);
    float spacing, momentum, step;
    Size first, last;
    Size slices, rows, columns, known_slices;
} Move;

// Across the three rows that begin at these places.
INLINE float across_rows(const float *field, float side, Size before, Size here, Size after) {
    return smoothed(side, field[before], field[here], field[after]);
}

// Adds what flows into a row along one axis. `at` is indexed by the place along that axis, in steps
// of `along`, and by the place beside it, in steps of `aside`. One loop for each axis keeps the rows
// that it reads few enough for the cache, whose sets they share if the sides are powers of two.
INLINE void add_inflow(float *change, const float *flux, const float *bends, const float *known,
                       const Size *at, Size along, Size aside, float side, Size columns) {
    Size before = at[-along], here = at[0], after = at[along];
    Size a0 = at[-along - aside], a2 = at[-along + aside], b0 = at[-aside], b2 = at[aside];
    Size c0 = at[along - aside], c2 = at[along + aside];
    float has_before = before != here, has_after = after != here;
    EACH(j, columns) {
        const float *f = flux + j, *b = bends + j;
        float own = across_rows(f, side, b0, here, b2);
        float out = (own + across_rows(f, side, c0, after, c2)) / 2 - (b[after] - b[here]);
        float in = (across_rows(f, side, a0, before, a2) + own) / 2 - (b[here] - b[before]);
        change[j] += has_after * joined(known, here + j, after + j) * out -
                     has_before * joined(known, here + j, before + j) * in;
    }
}

INLINE void move_row(const Move *a, const float *known, Size t, Size i, float *work) {
    Size columns = a->columns, size = a->slices * a->rows * columns;
    const Around near = around(t, i, a->slices, a->rows, columns);
    const Size(*at)[3] = near.at, here = at[1][1];
    const float *ft = a->flux, *fy = ft + size, *fx = fy + size;
    const float *bt = fx + size, *by = bt + size, *bx = by + size + here;
    float *sideways = line_of(work, 0, columns), *flow = line_of(work, 1, columns);
    float side = SIDE * nearness(a->spacing), momentum = a->momentum, step = a->step;
    EACH(j, columns) {
        sideways[j] = smoothed(side, across_rows(fx + j, SIDE, at[0][0], at[0][1], at[0][2]),
                               across_rows(fx + j, SIDE, at[1][0], at[1][1], at[1][2]),
                               across_rows(fx + j, SIDE, at[2][0], at[2][1], at[2][2]));
    }
    EACH(j, columns - 1) {
        float through = (sideways[j] + sideways[j + 1]) / 2 - (bx[j + 1] - bx[j]);
        flow[j] = joined(known, here + j, here + j + 1) * through;
    }
    float *change = sideways, *u = a->u + here, *velocity = a->velocity + here;
    const Size *centre = (const Size *)&near + 4;
    EACH(j, columns) change[j] = flow[j] - flow[j - 1];
    add_inflow(change, ft, bt, known, centre, 3, 1, SIDE, columns);
    add_inflow(change, fy, by, known, centre, 1, 3, side, columns);
    EACH(j, columns) u[j] += velocity[j] = momentum * velocity[j] + step * change[j];
}

KERNEL volume_move(const Move *a) {
    REQUIRE(is_band(a->first, a->last, a->rows));
    REQUIRE(!a->known_slices || a->known_slices == a->slices);
    Scratch work = scratch(2 * (lined(a->columns) + LINE));
    if (!work.block) return NO_MEMORY;
    for (Size t = 0; t < a->slices; t++)
        for (Size i = a->first; i < a->last; i++) {
            if (a->known_slices && a->known)
                move_row(a, a->known, t, i, work.floats);
            else
                move_row(a, NULL, t, i, work.floats);
        }
    free(work.block);
    return DONE;
}
