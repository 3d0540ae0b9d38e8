/* Make-believe hardware on a scripted clock, for replay.c and fuzz.c. It aborts if the core breaks a
 * promise of hardware.h or extras.h. */
#ifndef BS_BENCH_H
#define BS_BENCH_H

#include "device.h"

enum { NO_CLOCK, CLOCK, CLOCK_AND_ALARM };

typedef struct {
    size_t queue_size;
    uint8_t timing;
    uint16_t abilities;
} bench_options;

/* `about` must outlive the device. */
void bench_start(bs_device *device, const bs_description *about, bench_options options);
void bench_end(void);

/* Sets both clocks. The alarm may ring, as it would while the main loop was held up. */
void bench_set_time(uint32_t now_ms, uint32_t now_us);

/* The program supplies this, with bs_hw_read and bs_hw_write. */
void on_latch(const uint16_t *codes, uint32_t count, bool by_alarm);

#endif
