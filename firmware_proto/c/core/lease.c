#include "lease.h"

#include "hardware.h"
#include "readback.h"
#include "switching.h"

/* A tick may be about to come, and an Arduino's sometimes counts two. */
enum { TICK_DOUBT_MS = 2 };

/* Counting down, unlike comparing times, holds for any timeout across the wrap of the clock. */
static bool runs_out(uint32_t *left_ms, uint32_t passed_ms)
{
    if (passed_ms > *left_ms)
        return true;
    *left_ms -= passed_ms;
    return false;
}

void bs_pass_time(bs_device *device)
{
    const uint32_t passed_ms = bs_hw_tick() - device->now_ms;
    if (passed_ms == 0)
        return;
    device->now_ms += passed_ms;
    if (device->watchdog_ms != 0 && runs_out(&device->watchdog_left_ms, passed_ms)) {
        bs_end_session(device);
        bs_radiate(device->about, device->extras, device->safe);
        bs_note_held(device, device->safe);
        device->tripped = true;
        device->watchdog_ms = 0;
    }
    if (runs_out(&device->lease_left_ms, passed_ms))
        bs_end_session(device);
}

void bs_renew(bs_device *device)
{
    device->lease_left_ms = device->about->lease_ms;
    device->watchdog_left_ms = device->watchdog_ms;
}

void bs_end_session(bs_device *device)
{
    device->token = 0;
    bs_stop_queue(device);
}

uint32_t bs_life_us(const bs_device *device)
{
    uint32_t left_ms = device->lease_left_ms;
    if (device->watchdog_ms != 0 && device->watchdog_left_ms < left_ms)
        left_ms = device->watchdog_left_ms;
    return left_ms > TICK_DOUBT_MS ? (left_ms - TICK_DOUBT_MS) * 1000 : 0;
}
