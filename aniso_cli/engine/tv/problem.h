// What the kernels of the problems in two dimensions share.
#pragma once

#include "runtime/lanes.h"
#include "tv/schedule.h"

// The factor that takes a vector of this squared length into its ball.
INLINE Lanes into_ball(Lanes radius, Lanes squared_length) {
    return minimum(radius / root(squared_length + TINY), filled(1));
}

// FISTA's step from p to `next`, and on to q.
INLINE void advance(float *p, float *q, Lanes next, float momentum) {
    store(q, next + momentum * (next - load(p)));
    store(p, next);
}
