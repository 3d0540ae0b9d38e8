#include "bank.h"

#include "hardware.h"

bool bs_has_planes(const bs_extras *extras)
{
    return extras != NULL && (extras->attenuator_bits > 0 || extras->delay_lines > 0);
}

size_t bs_beam_size(const bs_description *about, const bs_extras *extras)
{
    uint32_t size = BS_BEAM_SIZE(about->nx, about->ny, about->bits);
    if (bs_has_planes(extras))
        size += BS_BEAM_SIZE(about->nx, about->ny, extras->attenuator_bits) +
                BS_BEAM_SIZE(extras->delay_lines, 1, extras->delay_bits);
    return (size_t)size;
}

/* With no products and only short shifts, which an 8-bit processor does a bit at a time. */
void bs_pack_ramp(const bs_description *about, uint8_t *beam, uint32_t x, uint32_t y)
{
    const uint8_t bits = about->bits, feed = about->feed;
    const uint32_t half_step = UINT32_C(1) << (31 - bits);
    uint32_t spine = half_step, pending = 0;
    uint8_t pending_bits = 0;
    for (uint32_t m = about->nx; m > 0; m--) {
        uint32_t word = spine;
        for (uint32_t n = about->ny; n > 0; n--) {
            const uint16_t code = (uint16_t)((uint16_t)(word >> 16) >> (16 - bits));
            pending |= (uint32_t)code << pending_bits;
            for (pending_bits = (uint8_t)(pending_bits + bits); pending_bits >= 8; pending >>= 8) {
                *beam++ = (uint8_t)pending;
                pending_bits = (uint8_t)(pending_bits - 8);
            }
            word = (feed == BS_PARALLEL ? word : half_step) + y;
        }
        spine = (feed == BS_SERIES ? half_step : spine) + x;
    }
    if (pending_bits > 0)
        *beam = (uint8_t)pending;
}

/* Sets the channels from `first` on, from a plane that ends at `unread`, and gives its start. */
static const uint8_t *load_plane(const uint8_t *unread, uint32_t first, uint32_t count, uint8_t bits)
{
    if (count == 0 || bits == 0)
        return unread;
    const uint16_t mask = (uint16_t)(UINT16_MAX >> (16 - bits));
    uint32_t channel = first + count, pending = *--unread;
    uint8_t pending_bits = (uint8_t)((count * bits - 1) % 8 + 1); /* the rest is padding */
    while (channel > first) {
        for (; pending_bits < bits; pending_bits = (uint8_t)(pending_bits + 8))
            pending = pending << 8 | *--unread;
        pending_bits = (uint8_t)(pending_bits - bits);
        bs_hw_set_code(--channel, (uint16_t)(pending >> pending_bits) & mask);
    }
    return unread;
}

void bs_load(const bs_description *about, const bs_extras *extras, const uint8_t *beam)
{
    const uint32_t count = about->nx * about->ny;
    const uint8_t *unread = beam + bs_beam_size(about, extras);
    if (bs_has_planes(extras)) {
        const uint32_t first_line = extras->attenuator_bits > 0 ? 2 * count : count;
        unread = load_plane(unread, first_line, extras->delay_lines, extras->delay_bits);
        unread = load_plane(unread, count, count, extras->attenuator_bits);
    }
    load_plane(unread, 0, count, about->bits);
}

void bs_radiate(const bs_description *about, const bs_extras *extras, const uint8_t *beam)
{
    bs_load(about, extras, beam);
    bs_hw_latch();
}
