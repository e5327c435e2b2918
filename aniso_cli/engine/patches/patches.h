// As in this package's __init__.py. The sizes are constants so that loops unroll.
#pragma once

#include "runtime/lanes.h"

enum { SIDE = 8, STRIDE = 4, GROUP = 24, AREA = SIDE * SIDE };
enum { SHIFT_BITS = 0xFFF, NO_MATCH = 0x7F800000 };
