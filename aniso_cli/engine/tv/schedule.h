// The rows of a schedule of schedule.py.
#pragma once

#include "runtime/kernel.h"

typedef struct {
    // The first half step of an iteration, or the second.
    int is_primal;
    Size row, iteration;
} Visit;

INLINE Visit visit_at(const int32_t *schedule, Size k) {
    return (Visit){schedule[3 * k] == 0, schedule[3 * k + 1], schedule[3 * k + 2]};
}

INLINE int stays_within(const int32_t *schedule, Size visits, Size rows, Size iterations) {
    for (Size k = 0; k < visits; k++) {
        Visit visit = visit_at(schedule, k);
        if (visit.row < 0 || visit.row >= rows) return 0;
        if (visit.iteration < 0 || visit.iteration >= iterations) return 0;
    }
    return 1;
}
