/* A libFuzzer target for the parser and all behind it.
 *
 * Four bytes choose the bank and its extras. Then come records: a mode, a length and that many bytes.
 * The mode's high bits move the clock. Its low two bits say what the bytes are:
 *
 *   0  the wire, as it is
 *   1  a kind and a body, sent with the token, sequence and CRC that a fuzzer would never guess
 *   2  an OPEN's form, parts, origin and drop_us, a byte each, sent between a HELLO and a CLOCK
 *   3  a BLOCK's taken, from, length and offset, a byte each and from where the queue stands; then
 *      entries. An offset's byte below 128 also brings their times near the clock. */
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "bench.h"
#include "hardware.h"
#include "switching.h"

enum { HELLO = 1, OPEN = 9, BLOCK = 10, CLOCK_REQUEST = 11, REPLY = 0x80 };

static bs_description about;
static bs_device device;
static bs_deframer replies;
static uint32_t now_ms;
static int next_byte;
static uint16_t latched[256];
static unsigned long accepted[256], queued, alarms;

int bs_hw_read(void) { return next_byte; }

void bs_hw_write(uint8_t byte)
{
    const bs_arrival arrival = bs_deframe(&replies, byte);
    assert(arrival == BS_WAITING || arrival == BS_WHOLE);
    if (arrival == BS_WHOLE && replies.frame[BS_HEADER] == BS_OK)
        accepted[replies.frame[1]]++;
}

void on_latch(const uint16_t *codes, uint32_t count, bool by_alarm)
{
    memcpy(latched, codes, count * sizeof *codes);
    queued += device.queue.running;
    alarms += by_alarm;
    if (by_alarm || device.queue.running) {
        const uint32_t unseen_ms = now_ms - device.now_ms;
        assert(device.queue.running && device.token != 0 && unseen_ms <= device.lease_left_ms);
        assert(device.watchdog_ms == 0 || unseen_ms <= device.watchdog_left_ms);
    }
}

static void check_held(void)
{
    for (uint32_t bit = 0; bit < about.nx * about.ny * about.bits; bit++)
        assert((device.held[bit / 8] >> bit % 8 & 1) == (latched[bit / about.bits] >> bit % about.bits & 1));
}

static void feed(void *context, uint8_t byte)
{
    (void)context;
    next_byte = byte;
    bs_poll(&device);
}

static void feed_request(uint8_t kind, const uint8_t *body, size_t length)
{
    uint8_t frame[BS_HEADER + 18 + UINT8_MAX + BS_CRC] = {BS_VERSION, kind};
    bs_put(bs_put(frame + 2, device.token, 4), device.sequence + 1, 4);
    memcpy(frame + BS_HEADER, body, length);
    bs_send_frame(frame, BS_HEADER + length, feed, NULL);
}

static void feed_open(const uint8_t *bytes)
{
    uint8_t body[10] = {bytes[0] & 7, bytes[1] & 31};
    bs_put(bs_put(body + 2, 0u - bytes[2], 4), bytes[3] * 1000u - 1, 4);
    feed_request(HELLO, (const uint8_t *)"fuzz", 4);
    feed_request(OPEN, body, sizeof body);
    feed_request(CLOCK_REQUEST, body, 0);
}

static void feed_block(const uint8_t *bytes, size_t length)
{
    const bs_queue *const queue = &device.queue;
    const uint32_t taken = queue->forgotten + (uint32_t)(bytes[0] % (queue->outbox.length + 2));
    uint8_t body[18 + UINT8_MAX] = {0};
    uint8_t *out = bs_put(bs_put(body, queue->origin, 4), taken, 4);
    out = bs_put(bs_put(out, taken + bytes[1] / 16u, 4), bytes[2] / 7u, 2);
    out = bs_put(out, queue->received - (bytes[3] < 192 ? 0 : bytes[3] - 200u), 4);
    memcpy(out, bytes + 4, length - 4);
    for (size_t i = 0; i < length - 4 && bytes[3] < 128 && (queue->form & BS_FORM_TIMED); i++) {
        const size_t place = (queue->received - queue->origin + i) % queue->entry_size;
        if (place >= 1 && place <= 4)
            out[i] = (uint8_t)((now_ms + bytes[3] * bytes[3] / 6u - 5) * 1000 >> 8 * (place - 1));
    }
    feed_request(BLOCK, body, 18 + length - 4);
}

static void feed_record(uint8_t mode, const uint8_t *bytes, size_t length)
{
    if (mode == 1 && length > 0)
        feed_request(bytes[0], bytes + 1, length - 1);
    else if (mode == 2 && length >= 4)
        feed_open(bytes);
    else if (mode == 3 && length >= 4)
        feed_block(bytes, length);
    else
        for (size_t i = 0; i < length; i++)
            feed(NULL, bytes[i]);
}

static void print_reach(void)
{
    printf("OPEN %lu BLOCK %lu CLOCK %lu queued %lu alarms %lu\n", accepted[OPEN | REPLY],
           accepted[BLOCK | REPLY], accepted[CLOCK_REQUEST | REPLY], queued, alarms);
}

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    (void)argc;
    (void)argv;
    return atexit(print_reach);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static uint8_t reply[UINT16_MAX] = {0};
    if (size < 4)
        return 0;
    about = (bs_description){
        .nx = 1u + (data[0] & 3u), .ny = 1u + (data[0] >> 2), .bits = (uint8_t)(1 + (data[1] & 15)),
        .feed = data[1] % 3, .max_frame = (data[1] & 16) ? 300 : 64, .lease_ms = 2000, .name = "fuzz",
    };
    replies = (bs_deframer){.frame = reply, .capacity = about.max_frame};
    bench_start(&device, &about, (bench_options){data[2] * 8u, data[3] % 3, data[3] & 0x1C});
    now_ms = UINT32_MAX - 1000;
    for (size_t at = 4; at + 2 < size;) {
        const uint8_t mode = data[at];
        const size_t length = data[at + 1] < size - at - 2 ? data[at + 1] : size - at - 2;
        now_ms += (mode / 4u) * (mode / 4u) * 2 / 3;
        bench_set_time(now_ms, now_ms * 1000);
        feed_record(mode % 4, data + at + 2, length);
        for (next_byte = -1; bs_poll(&device);) {
        }
        check_held();
        at += 2 + length;
    }
    bench_end();
    return 0;
}
