#include "bench.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "hardware.h"

enum { MOST_ELEMENTS = 1024 };

static struct {
    bs_extras extras;
    uint8_t *memory;
    uint8_t bits;
    uint32_t count, codes_set, now_ms, now_us;
    uint16_t loaded[MOST_ELEMENTS], latched[MOST_ELEMENTS], measured[MOST_ELEMENTS];
    uint32_t measurements[BS_POWER + 1]; /* by part */
    bool armed, waiting, rang;
    uint32_t due_us, spare_us, rang_us;
} bench;

uint32_t bs_hw_tick(void) { return bench.now_ms; }
static uint32_t clock_us(void) { return bench.now_us; }

void bs_hw_set_code(uint32_t channel, uint16_t code)
{
    bench.codes_set = bench.codes_set % bench.count + 1;
    assert(!bench.armed && channel == bench.count - bench.codes_set && code >> bench.bits == 0);
    bench.loaded[channel] = code;
}

static void latch(bool by_alarm)
{
    assert(bench.armed == by_alarm && bench.codes_set == bench.count);
    bench.codes_set = 0;
    memcpy(bench.latched, bench.loaded, bench.count * sizeof *bench.latched);
    on_latch(bench.latched, bench.count, by_alarm);
}

void bs_hw_latch(void) { latch(false); }

static void attend_alarm(void)
{
    const uint32_t late_us = bench.now_us - bench.due_us;
    if (!bench.waiting || late_us > UINT32_MAX / 2)
        return;
    bench.waiting = false;
    bench.rang = late_us <= bench.spare_us;
    bench.rang_us = bench.now_us;
    if (bench.rang)
        latch(true);
}

static void arm(uint32_t due_us, uint32_t spare_us)
{
    assert(!bench.armed);
    bench.armed = bench.waiting = true;
    bench.rang = false;
    bench.due_us = due_us;
    bench.spare_us = spare_us;
    attend_alarm();
}

static bool disarm(uint32_t *latched_us)
{
    assert(bench.armed);
    bench.armed = bench.waiting = false;
    *latched_us = bench.rang_us;
    return bench.rang;
}

static void measure(uint8_t parts)
{
    assert(!bench.armed && parts != 0 && (parts & ~bench.extras.abilities) == 0);
    memcpy(bench.measured, bench.latched, bench.count * sizeof *bench.measured);
    for (int part = BS_PHASES; part <= BS_POWER; part *= 2)
        bench.measurements[part] += (parts & part) != 0;
}

/* It tells which beam was measured, and how often. tests/firmware/streams.py has the same sum. */
static int32_t result(uint8_t part, uint32_t element)
{
    assert(element < bench.count);
    const uint32_t shift = bench.measurements[part] * part;
    const int32_t value = (uint16_t)(bench.measured[element] * 259u + element + shift);
    return part == BS_POWER ? -1001 * value : value;
}

void bench_start(bs_device *device, const bs_description *about, bench_options options)
{
    memset(&bench, 0, sizeof bench);
    bench.count = about->nx * about->ny;
    bench.bits = about->bits;
    /* On the heap only so that the sanitizer knows where they end. */
    bench.memory = malloc(BS_MEMORY(about->nx, about->ny, about->bits, about->max_frame));
    bench.extras = (bs_extras){
        .queue_memory = options.queue_size > 0 ? malloc(options.queue_size) : NULL,
        .queue_size = options.queue_size,
        .clock_us = options.timing >= CLOCK ? clock_us : NULL,
        .arm = options.timing == CLOCK_AND_ALARM ? arm : NULL,
        .disarm = options.timing == CLOCK_AND_ALARM ? disarm : NULL,
        .abilities = options.abilities,
        .measure = measure,
        .result = result,
    };
    assert(bench.memory != NULL && bench.count <= MOST_ELEMENTS);
    if (options.queue_size == 0 && options.abilities == 0)
        bs_start(device, about, bench.memory);
    else
        bs_start_with(device, about, bench.memory, &bench.extras);
}

void bench_end(void)
{
    free(bench.memory);
    free(bench.extras.queue_memory);
}

void bench_set_time(uint32_t now_ms, uint32_t now_us)
{
    bench.now_ms = now_ms;
    bench.now_us = now_us;
    attend_alarm();
}
