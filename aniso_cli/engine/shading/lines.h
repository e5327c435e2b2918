// As in lines.py: the variance of what is not known at all.
#pragma once

#define UNKNOWN_LEVEL 1e12
#define UNKNOWN_SLOPE 1e6
