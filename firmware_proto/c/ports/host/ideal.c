#include "ideal.h"

#include <math.h>
#include <string.h>

#define RADIANS_PER_STEP (6.283185307179586 / 65536)
#define LEAST_FIELD 1e-10 /* so that a perfect null has a level */

enum { FULL_FIELD = 0x8000 };

static const bs_description *bank;
static uint16_t loaded[MAX_ELEMENTS], latched[MAX_ELEMENTS], delays[MAX_ELEMENTS];
static int32_t power_micro_db;

void ideal_set_code(uint32_t channel, uint16_t code) { loaded[channel] = code; }

void ideal_latch(void)
{
    if (bank != NULL)
        memcpy(latched, loaded, bank->nx * bank->ny * sizeof *latched);
}

/* The delay of the wave that reaches this element's shifter, through those before it. */
static uint16_t delay_before(uint32_t element)
{
    if (bank->feed == BS_PARALLEL || element == 0)
        return 0;
    if (element % bank->ny > 0)
        return delays[element - 1];
    return bank->feed == BS_SERIES ? delays[element - bank->ny] : 0;
}

/* The probe is at broadside, and reads 0 dB when all elements are in phase. */
static int32_t probe_micro_db(uint32_t count)
{
    double real = 0, imaginary = 0;
    for (uint32_t element = 0; element < count; element++) {
        real += cos(delays[element] * RADIANS_PER_STEP);
        imaginary += sin(delays[element] * RADIANS_PER_STEP);
    }
    return (int32_t)lround(20e6 * log10(fmax(hypot(real, imaginary) / count, LEAST_FIELD)));
}

static void measure(uint8_t parts)
{
    const uint32_t count = bank->nx * bank->ny;
    for (uint32_t element = 0; element < count; element++) {
        const int32_t shift = latched[element] << (16 - bank->bits);
        delays[element] = (uint16_t)(delay_before(element) + (bank->sense == BS_DELAY ? shift : -shift));
    }
    if (parts & BS_POWER)
        power_micro_db = probe_micro_db(count);
}

static int32_t result(uint8_t part, uint32_t element)
{
    return part == BS_PHASES ? delays[element] : part == BS_AMPLITUDES ? FULL_FIELD : power_micro_db;
}

void ideal_offer(const bs_description *about, bs_extras *extras)
{
    bank = about;
    extras->abilities = BS_PHASES | BS_AMPLITUDES | BS_POWER | BS_MEMORYLESS | BS_SIMULATED;
    extras->measure = measure;
    extras->result = result;
}
