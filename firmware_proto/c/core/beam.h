/* The BEAM request: stage, commit, read back. Only device.c needs this. */
#ifndef BS_BEAM_H
#define BS_BEAM_H

#include "device.h"

/* Writes any readback at `*out`, which may overlap `body`, and moves `*out` past it. */
bs_status bs_beam(bs_device *device, const uint8_t *body, size_t length, uint8_t **out);

#endif
