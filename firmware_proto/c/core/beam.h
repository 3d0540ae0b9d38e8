/* The BEAM request: stage, commit, read back. Only device.c needs this. */
#ifndef BS_BEAM_H
#define BS_BEAM_H

#include "device.h"

enum { BS_CODES = 0x001, BS_CHECK = 0x002, BS_RAMP = 0x100, BS_WATCHDOG = 0x200 };
enum { BS_PROGRESS = 9 };

/* Writes any readback at `*out`, which may overlap `body`, and moves `*out` past it. */
bs_status bs_beam(bs_device *device, const uint8_t *body, size_t length, uint8_t **out);

/* Radiates a whole beam, and remembers it for readback. */
void bs_hold(bs_device *device, const uint8_t *beam);

/* A freestanding compiler has no <string.h>. */
void bs_copy(uint8_t *to, const uint8_t *from, size_t length);

#endif
