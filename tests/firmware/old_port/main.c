/* A user's port from before there were extras, on standard input and output. Like the sketch beside
 * it, it must never need an edit. */
#include <stdio.h>

#include "device.h"
#include "hardware.h"

static const bs_description about = {1, 8, 6, BS_PARALLEL, BS_DELAY, 128, 0, 2000, 10, "old"};
static uint8_t memory[BS_MEMORY(1, 8, 6, 128)];
static bs_device device;

int bs_hw_read(void) { return getchar(); }
void bs_hw_write(uint8_t byte) { putchar(byte); }
void bs_hw_set_code(uint32_t channel, uint16_t code) { fprintf(stderr, "%u=%u ", (unsigned)channel, code); }
void bs_hw_latch(void) { fputs("latch\n", stderr); }
uint32_t bs_hw_tick(void) { return 0; }

int main(void)
{
    bs_start(&device, &about, memory);
    while (bs_poll(&device)) {
    }
    return (int)device.losses.refused[BS_DAMAGED];
}
