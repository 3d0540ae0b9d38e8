/* The bank of shifters: what it is, and its codes as a packed bit stream. */
#ifndef BS_BANK_H
#define BS_BANK_H

#include <stddef.h>
#include <stdint.h>

#include "extras.h"

enum { BS_PARALLEL, BS_SERIES, BS_HYBRID };
enum { BS_DELAY, BS_ADVANCE };

/* The fields of the reply to HELLO; docs/protocol.md gives their ranges. */
typedef struct {
    uint32_t nx, ny;
    uint8_t bits, feed, sense;
    uint16_t max_frame;
    uint32_t window;
    uint16_t lease_ms;
    uint32_t switch_us;
    const char *name;
} bs_description;

#define BS_BEAM_SIZE(nx, ny, bits) (((uint32_t)(nx) * (ny) * (bits) + 7) / 8)

/* The bits of a channel's code, in a bank of `count` elements. */
#define BS_CODE_BITS(channel, count, bits, attenuator_bits, delay_bits) \
    ((channel) < (count) ? (bits) : (attenuator_bits) > 0 && (channel) < 2 * (count) ? (attenuator_bits) : (delay_bits))

/* Whether a beam holds more than the shifters' codes. `extras` may be NULL. */
bool bs_has_planes(const bs_extras *extras);

size_t bs_beam_size(const bs_description *about, const bs_extras *extras);

/* Fills `beam` with the codes of the ramp whose phase words are x and y. */
void bs_pack_ramp(const bs_description *about, uint8_t *beam, uint32_t x, uint32_t y);

/* Sets every code, without moving the beam. */
void bs_load(const bs_description *about, const bs_extras *extras, const uint8_t *beam);

/* Sets every code, and latches. */
void bs_radiate(const bs_description *about, const bs_extras *extras, const uint8_t *beam);

#endif
