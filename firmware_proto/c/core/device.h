/* The device's side of docs/protocol.md. It has no heap and no globals: the port lends it memory. */
#ifndef BS_DEVICE_H
#define BS_DEVICE_H

#include "bank.h"
#include "box.h"
#include "extras.h"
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
    BS_NO_QUEUE,
    BS_STATUSES
} bs_status;

/* Why frames were lost, for a debugger or a port's own display. */
typedef struct {
    uint32_t too_long, cut_short, too_short, bad_crc; /* these four add up to refused[BS_DAMAGED] */
    uint32_t echoed;
    uint32_t refused[BS_STATUSES];
} bs_losses;

/* How far the oldest entry has got. It is found once it is whole, and its report has room. */
enum { BS_NONE, BS_FOUND, BS_LOADED, BS_ARMED };

typedef struct {
    bs_box inbox, outbox;
    size_t entry_size, readback_size;
    uint32_t origin, received, forgotten, drop_us;
    uint8_t form, parts;
    bool opened, running;
    uint8_t next; /* with `reads` and `due_us`, of the oldest entry */
    bool reads;
    uint32_t due_us;
} bs_queue;

/* A port may read `losses`. The rest is the core's own. */
typedef struct {
    bs_losses losses;
    const bs_description *about;
    const bs_extras *extras;
    bs_deframer deframer;
    uint8_t *staging, *held, *safe;
    size_t beam_size, staged;
    uint32_t token, nonce, sequence, handshakes, committed;
    uint32_t now_ms, lease_left_ms, watchdog_ms, watchdog_left_ms;
    bool tripped;
    uint8_t measured; /* the parts of the last readback, while it is still good */
    bs_queue queue;
} bs_device;

/* One frame, which its reply overwrites, and the staged, held and safe beams. */
#define BS_MEMORY(nx, ny, bits, max_frame) (3 * BS_BEAM_SIZE(nx, ny, bits) + (max_frame))

/* The same, for extras with attenuators or delay lines. */
#define BS_MEMORY_WITH(nx, ny, bits, attenuator_bits, delay_lines, delay_bits, max_frame) \
    (BS_MEMORY(nx, ny, bits, max_frame) + 3 * BS_BEAM_SIZE(nx, ny, attenuator_bits) +     \
     3 * BS_BEAM_SIZE(delay_lines, 1, delay_bits))

/* Sets every shifter to code 0. `about` and the BS_MEMORY bytes must outlive the device. */
void bs_start(bs_device *device, const bs_description *about, uint8_t *memory);

/* The same, for a port with extras, which must also outlive the device. */
void bs_start_with(bs_device *device, const bs_description *about, uint8_t *memory, const bs_extras *extras);

/* Lets time pass, works on the queue, and takes at most one byte. If there was nothing to do it gives
 * false, and the port may sleep; the watchdog is late by as long as that sleep. */
bool bs_poll(bs_device *device);

/* How long until a queued beam is due, or UINT32_MAX if none waits. A port with a clock and no alarm
 * should sleep no longer. */
uint32_t bs_idle_us(bs_device *device);

#endif
