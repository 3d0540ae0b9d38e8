/* The device's side of docs/protocol.md. It has no heap and no globals: the port lends it memory. */
#ifndef BS_DEVICE_H
#define BS_DEVICE_H

#include "bank.h"
#include "framing.h"

typedef enum {
    BS_OK,
    BS_DAMAGED,
    BS_BAD_VERSION,
    BS_MALFORMED,
    BS_UNSUPPORTED,
    BS_BUSY,
    BS_NO_SESSION,
    BS_STALE,
    BS_OUT_OF_ORDER,
    BS_INCOMPLETE,
    BS_FAULTED,
    BS_STATUSES
} bs_status;

/* Why frames were lost, for a debugger or a port's own display. */
typedef struct {
    uint32_t too_long, cut_short, too_short, bad_crc; /* these four add up to refused[BS_DAMAGED] */
    uint32_t echoed;
    uint32_t refused[BS_STATUSES];
} bs_losses;

/* A port may read `losses`. The rest is the core's own. */
typedef struct {
    bs_losses losses;
    const bs_description *about;
    bs_deframer deframer;
    uint8_t *staging, *held, *safe;
    size_t staged;
    uint32_t token, nonce, sequence, handshakes, committed;
    uint32_t now_ms, lease_left_ms, watchdog_ms, watchdog_left_ms;
    bool tripped;
} bs_device;

/* One frame, which its reply overwrites, and the staged, held and safe beams. */
#define BS_MEMORY(nx, ny, bits, max_frame) (3 * BS_BEAM_SIZE(nx, ny, bits) + (max_frame))

/* Sets every shifter to code 0. `about` and the BS_MEMORY bytes must outlive the device. */
void bs_start(bs_device *device, const bs_description *about, uint8_t *memory);

/* Lets time pass, and takes at most one byte. If there was none it gives false, and the port may
 * sleep; the watchdog is late by as long as that sleep. */
bool bs_poll(bs_device *device);

#endif
