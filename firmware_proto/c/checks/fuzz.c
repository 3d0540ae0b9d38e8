/* A libFuzzer target for the parser and all behind it.
 *
 * Two bytes choose the bank. Then come records: a mode, a length and that many bytes. An even mode
 * puts them on the wire as they are. An odd one sends them as a kind and a body, with the token,
 * sequence and CRC that a fuzzer would never guess. The mode also moves the clock. */
#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "device.h"
#include "hardware.h"

static bs_description about;
static bs_device device;
static bs_deframer replies;
static uint32_t now_ms, codes_set;
static int next_byte;

int bs_hw_read(void) { return next_byte; }
uint32_t bs_hw_tick(void) { return now_ms; }

void bs_hw_write(uint8_t byte)
{
    const bs_arrival arrival = bs_deframe(&replies, byte);
    assert(arrival == BS_WAITING || arrival == BS_WHOLE);
}

void bs_hw_set_code(uint32_t channel, uint16_t code)
{
    codes_set++;
    assert(channel == about.nx * about.ny - codes_set && code >> about.bits == 0);
}

void bs_hw_latch(void)
{
    assert(codes_set == about.nx * about.ny);
    codes_set = 0;
}

static void feed(uint8_t byte)
{
    next_byte = byte;
    bs_poll(&device);
}

static void feed_request(const uint8_t *request, size_t length)
{
    uint8_t frame[BS_HEADER + UINT8_MAX + BS_CRC] = {BS_VERSION, request[0]};
    bs_put(bs_put(frame + 2, device.token, 4), device.sequence + 1, 4);
    memcpy(frame + BS_HEADER, request + 1, length - 1);
    bs_send_frame(frame, BS_HEADER + length - 1, feed);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static uint8_t reply[UINT16_MAX] = {0};
    if (size < 2)
        return 0;
    about = (bs_description){
        .nx = 1u + (data[0] & 3u), .ny = 1u + (data[0] >> 2), .bits = (uint8_t)(1 + (data[1] & 15)),
        .feed = data[1] % 3, .max_frame = (data[1] & 16) ? 300 : 64, .lease_ms = 2000, .name = "fuzz",
    };
    uint8_t *const memory = malloc(BS_MEMORY(about.nx, about.ny, about.bits, about.max_frame));
    assert(memory != NULL);
    replies = (bs_deframer){.frame = reply, .capacity = about.max_frame};
    now_ms = UINT32_MAX - 1000;
    bs_start(&device, &about, memory);
    for (size_t at = 2; at + 2 < size;) {
        const uint8_t mode = data[at];
        const size_t length = data[at + 1] < size - at - 2 ? data[at + 1] : size - at - 2;
        at += 2;
        now_ms += mode / 2u * 20u;
        if (mode % 2 == 1 && length > 0)
            feed_request(data + at, length);
        else
            for (size_t i = 0; i < length; i++)
                feed(data[at + i]);
        at += length;
    }
    free(memory);
    return 0;
}
