#include "bank.h"

#include "hardware.h"

size_t bs_beam_size(const bs_description *about)
{
    return (size_t)BS_BEAM_SIZE(about->nx, about->ny, about->bits);
}

static uint32_t ramp_word(uint8_t feed, uint32_t m, uint32_t n, uint32_t x, uint32_t y)
{
    if (feed == BS_PARALLEL)
        return m * x + n * y;
    if (n > 0)
        return y;
    return feed == BS_SERIES && m > 0 ? x : m * x;
}

void bs_pack_ramp(const bs_description *about, uint8_t *beam, uint32_t x, uint32_t y)
{
    const uint32_t half_step = UINT32_C(1) << (31 - about->bits);
    uint32_t pending = 0;
    int pending_bits = 0;
    for (uint32_t m = 0; m < about->nx; m++) {
        for (uint32_t n = 0; n < about->ny; n++) {
            const uint32_t word = ramp_word(about->feed, m, n, x, y) + half_step;
            pending |= word >> (32 - about->bits) << pending_bits;
            for (pending_bits += about->bits; pending_bits >= 8; pending_bits -= 8, pending >>= 8)
                *beam++ = (uint8_t)pending;
        }
    }
    if (pending_bits > 0)
        *beam = (uint8_t)pending;
}

static uint16_t code_of(const uint8_t *beam, uint32_t channel, uint8_t bits)
{
    const uint32_t first = channel * bits;
    uint32_t window = 0;
    for (uint32_t byte = (first + bits + 7) / 8; byte > first / 8; byte--)
        window = window << 8 | beam[byte - 1];
    return (uint16_t)(window >> (first % 8) & ((UINT32_C(1) << bits) - 1));
}

void bs_radiate(const bs_description *about, const uint8_t *beam)
{
    for (uint32_t left = about->nx * about->ny; left > 0; left--)
        bs_hw_set_code(left - 1, code_of(beam, left - 1, about->bits));
    bs_hw_latch();
}
