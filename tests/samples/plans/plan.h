/* Made by beamsteer plan: parallel feed, codes delay the phase, in channel order. */
#ifndef PLAN_PLAN_H
#define PLAN_PLAN_H

#include <stdint.h>

#define PLAN_DWELLS 3
#define PLAN_NX 1
#define PLAN_NY 8
#define PLAN_CHANNELS 8
#define PLAN_BITS 6

static const uint8_t plan_codes[PLAN_DWELLS][PLAN_CHANNELS] = {
    {0, 0, 0, 0, 0, 0, 0, 0},
    {0, 48, 32, 16, 0, 48, 32, 16},
    {0, 16, 32, 48, 0, 16, 32, 48},
};

/* Each row's place in the schedule. */
static const uint32_t plan_index[PLAN_DWELLS] = {
    0,
    1,
    2,
};

#endif
