/* The firmware as a POSIX program on a pty. Its shifters are a log file. */
#include <stdlib.h>
#include <string.h>

#include "bus.h"
#include "device.h"
#include "hardware.h"
#include "ideal.h"
#include "pty.h"
#include "settings.h"

#define USAGE                                                                              \
    "usage: firmware [--nx N] [--ny N] [--bits 1..16] [--feed parallel|series|hybrid]\n" \
    "                [--sense delay|advance] [--readback codes|ideal] [--log FILE]\n"   \
    "                [--attenuator-bits 1..16] [--delay-lines N --delay-bits 1..16]\n"

enum { MAX_FRAME = 1024, WINDOW = 4095, QUEUE_SIZE = 1 << 22, LONGEST_SLEEP_US = 5000 };

static bs_description about = {
    BANK_NX, BANK_NY, BANK_BITS, BANK_FEED, BANK_SENSE, MAX_FRAME, WINDOW, 2000, 0, "host",
};
static uint8_t queue[QUEUE_SIZE];
static bs_extras extras = {
    .queue_memory = queue, .queue_size = sizeof queue,
    .attenuator_bits = BANK_ATTENUATOR_BITS, .delay_lines = BANK_DELAY_LINES, .delay_bits = BANK_DELAY_BITS,
    .board = BANK_BOARD,
};
static FILE *bus_log;
static bool ideal;

int bs_hw_read(void) { return pty_read(); }
void bs_hw_write(uint8_t byte) { pty_write(byte); }
uint32_t bs_hw_tick(void) { return (uint32_t)(wall_us() / 1000); }
static uint32_t clock_us(void) { return (uint32_t)wall_us(); }

static void bus_send(uint8_t byte)
{
    if (bus_log != NULL)
        fprintf(bus_log, "%02x ", (unsigned)byte);
}

#ifdef BANK_PINS
static void bus_pulse(uint8_t pin)
{
    if (bus_log != NULL)
        fprintf(bus_log, "pin%u\n", (unsigned)pin);
}
#endif

void bs_hw_set_code(uint32_t channel, uint16_t code)
{
    const uint32_t count = about.nx * about.ny;
    if (channel < count)
        ideal_set_code(channel, code);
    bus_load(channel, code, BS_CODE_BITS(channel, count, about.bits, extras.attenuator_bits, extras.delay_bits));
}

void bs_hw_latch(void)
{
    ideal_latch();
    bus_flush();
    if (bus_log != NULL)
        fputs("latch\n", bus_log);
}

static void require(bool ok, const char *flag, const char *complaint)
{
    if (!ok) {
        fprintf(stderr, "%s %s\n" USAGE, flag, complaint);
        exit(2);
    }
}

static uint32_t number(const char *flag, const char *text, unsigned long most)
{
    char *end;
    const unsigned long value = strtoul(text, &end, 10);
    require(*end == '\0' && value >= 1 && value <= most, flag, "needs a whole number in its range");
    return (uint32_t)value;
}

static uint8_t choice(const char *flag, const char *text, const char *const *names)
{
    uint8_t index = 0;
    while (names[index] != NULL && strcmp(names[index], text) != 0)
        index++;
    require(names[index] != NULL, flag, "needs one of its choices");
    return index;
}

static void take_option(const char *flag, const char *text)
{
    static const char *const feeds[] = {"parallel", "series", "hybrid", NULL};
    static const char *const senses[] = {"delay", "advance", NULL};
    static const char *const readbacks[] = {"codes", "ideal", NULL};
    if (strcmp(flag, "--nx") == 0)
        about.nx = number(flag, text, MAX_ELEMENTS);
    else if (strcmp(flag, "--ny") == 0)
        about.ny = number(flag, text, MAX_ELEMENTS);
    else if (strcmp(flag, "--bits") == 0)
        about.bits = (uint8_t)number(flag, text, 16);
    else if (strcmp(flag, "--attenuator-bits") == 0)
        extras.attenuator_bits = (uint8_t)number(flag, text, 16);
    else if (strcmp(flag, "--delay-lines") == 0)
        extras.delay_lines = number(flag, text, MAX_ELEMENTS);
    else if (strcmp(flag, "--delay-bits") == 0)
        extras.delay_bits = (uint8_t)number(flag, text, 16);
    else if (strcmp(flag, "--feed") == 0)
        about.feed = choice(flag, text, feeds);
    else if (strcmp(flag, "--sense") == 0)
        about.sense = choice(flag, text, senses);
    else if (strcmp(flag, "--readback") == 0)
        ideal = choice(flag, text, readbacks) == 1;
    else if (strcmp(flag, "--log") == 0)
        bus_log = open_log(text);
    else
        require(false, flag, "is not an option");
}

int main(int argc, char **argv)
{
    static uint8_t memory[BS_MEMORY_WITH(1, MAX_ELEMENTS, 16, 16, MAX_ELEMENTS, 16, MAX_FRAME)];
    static bs_device device;
    for (int i = 1; i < argc; i += 2)
        take_option(argv[i], i + 1 < argc ? argv[i + 1] : "");
    require(about.nx <= MAX_ELEMENTS / about.ny, "--nx times --ny", "must be at most 262144");
    require(extras.delay_lines <= about.nx * about.ny && !extras.delay_lines == !extras.delay_bits,
            "--delay-lines", "needs --delay-bits, and at most one line for each element");
    require(!ideal || !bs_has_planes(&extras), "--readback ideal", "models only phase shifters");
    extras.clock_us = clock_us;
    if (ideal)
        ideal_offer(&about, &extras);
    bs_start_with(&device, &about, memory, &extras);
    pty_open();
    for (;;) {
        if (bs_poll(&device))
            continue;
        const uint32_t idle_us = bs_idle_us(&device);
        pty_wait(idle_us < LONGEST_SLEEP_US ? idle_us : LONGEST_SLEEP_US, true);
    }
}
