/* The core on a scripted clock and byte stream, to compare it with the Python device.
 *
 * Usage: replay NX NY BITS FEED SENSE MAX_FRAME QUEUE_SIZE TIMING ABILITIES, all numbers. Each input
 * record is the time in ms (4 bytes), the clock in microseconds (4), a length (4) and that many bytes.
 * Each gets a line of output, which holds the bytes sent in hex, and the codes in brackets at each
 * latch. The last holds the counters. */
#include <stdio.h>
#include <stdlib.h>

#include "bench.h"
#include "hardware.h"

static uint32_t unread;

int bs_hw_read(void)
{
    if (unread == 0)
        return -1;
    unread--;
    return getchar();
}

void bs_hw_write(uint8_t byte) { printf("%02x", byte); }
static void print_count(uint32_t count) { printf("%lu ", (unsigned long)count); }

void on_latch(const uint16_t *codes, uint32_t count, bool by_alarm)
{
    (void)by_alarm;
    putchar('(');
    for (uint32_t channel = 0; channel < count; channel++)
        print_count(codes[channel]);
    putchar(')');
}

static void poll_until_idle(bs_device *device)
{
    while (bs_poll(device)) {
    }
}

int main(int argc, char **argv)
{
    if (argc != 10)
        return 2;
    const bs_description about = {
        (uint32_t)atol(argv[1]), (uint32_t)atol(argv[2]), (uint8_t)atoi(argv[3]),
        (uint8_t)atoi(argv[4]), (uint8_t)atoi(argv[5]), (uint16_t)atoi(argv[6]),
        300, 2000, 7, "sixteen letters!",
    };
    const bench_options options = {(size_t)atol(argv[7]), (uint8_t)atoi(argv[8]), (uint16_t)atol(argv[9])};
    bs_device device;
    uint8_t head[12];
    bench_start(&device, &about, options);
    putchar('\n');
    while (fread(head, sizeof head, 1, stdin) == 1) {
        bench_set_time(bs_get(head, 4), bs_get(head + 4, 4));
        poll_until_idle(&device);
        unread = bs_get(head + 8, 4);
        poll_until_idle(&device);
        putchar('\n');
    }
    print_count(device.losses.too_long);
    print_count(device.losses.cut_short);
    print_count(device.losses.too_short);
    print_count(device.losses.bad_crc);
    print_count(device.losses.echoed);
    for (int status = 0; status < BS_STATUSES; status++)
        print_count(device.losses.refused[status]);
    bench_end();
    return 0;
}
