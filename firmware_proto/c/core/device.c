#include "device.h"

#include "beam.h"
#include "blocks.h"
#include "hardware.h"
#include "lease.h"
#include "readback.h"
#include "switching.h"

enum { HELLO = 1, BEAM, PING, GOODBYE, DISCARD, WATCHDOG, OPEN = 9, BLOCK, CLOCK };
enum { REPLY = 0x80, DAMAGE_NOTICE = 0xFF };
enum { VERSION_AT = 0, KIND_AT = 1, TOKEN_AT = 2, SEQUENCE_AT = 6, MAX_NAME = 16, HAS_PLANES = 0x80 };

void bs_start(bs_device *device, const bs_description *about, uint8_t *memory)
{
    bs_start_with(device, about, memory, NULL);
}

void bs_start_with(bs_device *device, const bs_description *about, uint8_t *memory, const bs_extras *extras)
{
    const size_t size = bs_beam_size(about, extras);
    *device = (bs_device){
        .about = about,
        .extras = extras,
        .beam_size = size,
        .staging = memory,
        .held = memory + size,
        .safe = memory + 2 * size,
        .deframer = {.frame = memory + 3 * size, .capacity = about->max_frame},
        .now_ms = bs_hw_tick(),
    };
    /* Shifters power up in any state, and a readback must tell the truth from the start. */
    for (size_t at = 0; at < size; at++)
        device->held[at] = 0;
    bs_radiate(about, extras, device->held);
}

/* A reply takes milliseconds on a serial line, which the queue cannot spare. */
static void write_and_step(void *context, uint8_t byte)
{
    bs_device *const device = context;
    bs_hw_write(byte);
    if (device->queue.running)
        bs_step(device, true);
}

/* Sends the frame buffer up to `end`, under the request's own kind, token and sequence. */
static void reply(bs_device *device, bs_status status, const uint8_t *end)
{
    uint8_t *const frame = device->deframer.frame;
    if (status != BS_OK)
        device->losses.refused[status]++;
    frame[VERSION_AT] = BS_VERSION;
    frame[KIND_AT] |= REPLY;
    frame[BS_HEADER] = (uint8_t)status;
    bs_send_frame(frame, (size_t)(end - frame), write_and_step, device);
}

static void refuse(bs_device *device, bs_status status)
{
    reply(device, status, device->deframer.frame + BS_HEADER + 1);
}

static void report_damage(bs_device *device, uint32_t *cause)
{
    uint8_t *const frame = device->deframer.frame;
    ++*cause;
    frame[KIND_AT] = DAMAGE_NOTICE;
    bs_put(frame + TOKEN_AT, 0, 4);
    bs_put(frame + SEQUENCE_AT, 0, 4);
    refuse(device, BS_DAMAGED);
}

static void start_session(bs_device *device, uint32_t nonce, uint32_t sequence)
{
    uint8_t seed[12] = {0};
    bs_put(seed, nonce, 4);
    bs_put(seed + 4, ++device->handshakes, 4);
    bs_put(seed + 8, device->now_ms, 4);
    const uint32_t crc = bs_crc32(seed, sizeof seed);
    device->token = crc != 0 ? crc : 1;
    device->nonce = nonce;
    device->sequence = sequence;
    device->committed = device->watchdog_ms = 0;
    device->staged = device->measured = 0;
}

static uint8_t *describe(const bs_device *device, uint8_t *out)
{
    const bs_description *const about = device->about;
    const bool has_planes = bs_has_planes(device->extras);
    uint8_t named = 0;
    out = bs_put(out, about->nx, 4);
    out = bs_put(out, about->ny, 4);
    out = bs_put(out, has_planes ? about->bits | HAS_PLANES : about->bits, 1);
    out = bs_put(out, about->feed, 1);
    out = bs_put(out, about->sense, 1);
    out = bs_put(out, bs_abilities(device), 2);
    out = bs_put(out, about->max_frame, 2);
    out = bs_put(out, about->window, 4);
    out = bs_put(out, about->lease_ms, 2);
    out = bs_put(out, about->switch_us, 4);
    for (; named < MAX_NAME && about->name[named] != '\0'; named++)
        *out++ = (uint8_t)about->name[named];
    if (!has_planes && (device->extras == NULL || device->extras->board == 0))
        return out;
    for (; named < MAX_NAME; named++)
        *out++ = ' ';
    out = bs_put(out, device->extras->attenuator_bits, 1);
    out = bs_put(out, device->extras->delay_lines, 4);
    out = bs_put(out, device->extras->delay_bits, 1);
    return bs_put(out, (uint8_t)(device->extras->board << 1), 1);
}

static void hello(bs_device *device, uint32_t sequence, size_t length)
{
    uint8_t *const frame = device->deframer.frame;
    const uint32_t nonce = bs_get(frame + BS_HEADER, 4);
    if (length != 4 || (device->token != 0 && nonce != device->nonce)) {
        bs_put(frame + TOKEN_AT, 0, 4);
        refuse(device, length != 4 ? BS_MALFORMED : BS_BUSY);
        return;
    }
    if (device->token == 0)
        start_session(device, nonce, sequence);
    bs_renew(device);
    bs_put(frame + TOKEN_AT, device->token, 4);
    uint8_t *out = bs_put(frame + BS_HEADER + 1, nonce, 4);
    out = bs_put(out, device->tripped, 1);
    reply(device, BS_OK, describe(device, out));
}

static bs_status arm(bs_device *device, uint32_t timeout_ms)
{
    if (timeout_ms != 0 && device->staged != device->beam_size)
        return BS_INCOMPLETE;
    bs_copy(device->safe, device->staging, device->staged);
    device->watchdog_ms = device->watchdog_left_ms = timeout_ms;
    device->tripped = false;
    return BS_OK;
}

static bs_status execute(bs_device *device, uint8_t kind, size_t length, uint8_t **out)
{
    const uint8_t *const body = device->deframer.frame + BS_HEADER;
    if (kind == BEAM)
        return bs_beam(device, body, length, out);
    if (kind == OPEN)
        return bs_open(device, body, length, out);
    if (kind == BLOCK)
        return bs_block(device, body, length, out);
    if (kind == CLOCK)
        return bs_clock(device, length, out);
    if (kind == WATCHDOG)
        return length == 4 ? arm(device, bs_get(body, 4)) : BS_MALFORMED;
    if (kind != PING && kind != GOODBYE && kind != DISCARD)
        return BS_UNSUPPORTED;
    if (length != 0)
        return BS_MALFORMED;
    if (kind == GOODBYE) {
        device->watchdog_ms = 0;
        bs_end_session(device);
    }
    if (kind == DISCARD) {
        device->staged = 0;
        bs_stop_queue(device);
    }
    return BS_OK;
}

static void answer(bs_device *device)
{
    uint8_t *const frame = device->deframer.frame;
    const size_t length = device->deframer.length - BS_HEADER - BS_CRC;
    const uint32_t sequence = bs_get(frame + SEQUENCE_AT, 4);
    const uint32_t ahead = sequence - device->sequence;
    if (frame[KIND_AT] & REPLY) {
        device->losses.echoed++;
    } else if (frame[VERSION_AT] != BS_VERSION) {
        refuse(device, BS_BAD_VERSION);
    } else if (frame[KIND_AT] == HELLO) {
        hello(device, sequence, length);
    } else if (device->token == 0 || bs_get(frame + TOKEN_AT, 4) != device->token) {
        refuse(device, BS_NO_SESSION);
    } else if (ahead == 0 || ahead > UINT32_MAX / 2) {
        refuse(device, BS_STALE);
    } else {
        uint8_t *end = frame + BS_HEADER + BS_PROGRESS;
        device->sequence = sequence;
        bs_renew(device);
        const bs_status status = execute(device, frame[KIND_AT], length, &end);
        bs_put(frame + BS_HEADER + 1, device->committed, 4);
        bs_put(frame + BS_HEADER + 5, (uint32_t)device->staged, 4);
        reply(device, status, end);
    }
}

bool bs_poll(bs_device *device)
{
    const int byte = bs_hw_read();
    /* Bytes go before a backlog of beams, since they may be a request to stop it. */
    const bool finished = bs_step(device, byte < 0);
    if (byte < 0)
        return finished;
    switch (bs_deframe(&device->deframer, (uint8_t)byte)) {
    case BS_WAITING: break;
    case BS_WHOLE: answer(device); break;
    case BS_TOO_LONG: report_damage(device, &device->losses.too_long); break;
    case BS_CUT_SHORT: report_damage(device, &device->losses.cut_short); break;
    case BS_TOO_SHORT: report_damage(device, &device->losses.too_short); break;
    case BS_BAD_CRC: report_damage(device, &device->losses.bad_crc); break;
    }
    return true;
}
