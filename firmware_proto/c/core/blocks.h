/* The queue's requests: OPEN, BLOCK and CLOCK. Only device.c needs this.
 * Each writes its reply's data at `*out`, which may overlap `body`, and moves `*out` past it. */
#ifndef BS_BLOCKS_H
#define BS_BLOCKS_H

#include "device.h"

bs_status bs_open(bs_device *device, const uint8_t *body, size_t length, uint8_t **out);
bs_status bs_block(bs_device *device, const uint8_t *body, size_t length, uint8_t **out);
bs_status bs_clock(const bs_device *device, size_t length, uint8_t **out);

#endif
