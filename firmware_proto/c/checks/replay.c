/* The core on a scripted clock and byte stream, to compare it with the Python device.
 *
 * Usage: replay NX NY BITS FEED SENSE MAX_FRAME, all numbers. Each input record is the time in ms
 * (4 bytes), a length (4) and that many bytes. Each gets a line of output, which holds the bytes
 * sent in hex, (channel=code) for each code set, and ! for a latch. The last holds the counters. */
#include <stdio.h>
#include <stdlib.h>

#include "device.h"
#include "hardware.h"

static uint32_t now_ms, unread;

int bs_hw_read(void)
{
    if (unread == 0)
        return -1;
    unread--;
    return getchar();
}

void bs_hw_write(uint8_t byte) { printf("%02x", byte); }
void bs_hw_set_code(uint32_t channel, uint16_t code) { printf("(%lu=%u)", (unsigned long)channel, code); }
void bs_hw_latch(void) { putchar('!'); }
uint32_t bs_hw_tick(void) { return now_ms; }

static void print_count(uint32_t count) { printf("%lu ", (unsigned long)count); }

int main(int argc, char **argv)
{
    if (argc != 7)
        return 2;
    const bs_description about = {
        (uint32_t)atol(argv[1]), (uint32_t)atol(argv[2]), (uint8_t)atoi(argv[3]),
        (uint8_t)atoi(argv[4]), (uint8_t)atoi(argv[5]), (uint16_t)atoi(argv[6]),
        300, 2000, 7, "sixteen letters!",
    };
    /* On the heap only so that the sanitizer knows where it ends. */
    uint8_t *const memory = malloc(BS_MEMORY(about.nx, about.ny, about.bits, about.max_frame));
    bs_device device;
    uint8_t head[8];
    if (memory == NULL)
        return 3;
    bs_start(&device, &about, memory);
    putchar('\n');
    while (fread(head, sizeof head, 1, stdin) == 1) {
        now_ms = bs_get(head, 4);
        unread = bs_get(head + 4, 4);
        while (bs_poll(&device)) {
        }
        putchar('\n');
    }
    print_count(device.losses.too_long);
    print_count(device.losses.cut_short);
    print_count(device.losses.too_short);
    print_count(device.losses.bad_crc);
    print_count(device.losses.echoed);
    for (int status = 0; status < BS_STATUSES; status++)
        print_count(device.losses.refused[status]);
    free(memory);
    return 0;
}
