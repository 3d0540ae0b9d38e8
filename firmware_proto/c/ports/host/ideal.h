/* A model of a perfect array, so that this port has phases, amplitudes and power to read back. */
#ifndef BS_IDEAL_H
#define BS_IDEAL_H

#include "device.h"

#define MAX_ELEMENTS 262144ul

/* Adds the model's abilities and hooks to `extras`. */
void ideal_offer(const bs_description *about, bs_extras *extras);

void ideal_set_code(uint32_t channel, uint16_t code);
void ideal_latch(void);

#endif
