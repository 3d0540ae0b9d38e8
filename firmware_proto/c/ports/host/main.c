/* The firmware as a POSIX program on a pty. Its shifters are a log file. */
#include <stdlib.h>
#include <string.h>

#include "device.h"
#include "hardware.h"
#include "pty.h"
#include "settings.h"

#define MAX_ELEMENTS 262144ul
#define USAGE                                                                              \
    "usage: firmware [--nx N] [--ny N] [--bits 1..16] [--feed parallel|series|hybrid]\n" \
    "                [--sense delay|advance] [--log FILE]\n"

enum { MAX_FRAME = 1024, WINDOW = 4095 };

static bs_description about = {
    BANK_NX, BANK_NY, BANK_BITS, BANK_FEED, BANK_SENSE, MAX_FRAME, WINDOW, 2000, 0, "host",
};
static FILE *bus_log;

int bs_hw_read(void) { return pty_read(); }
void bs_hw_write(uint8_t byte) { pty_write(byte); }
uint32_t bs_hw_tick(void) { return (uint32_t)wall_ms(); }

void bs_hw_set_code(uint32_t channel, uint16_t code)
{
    (void)channel;
    if (bus_log != NULL && about.bits > 8)
        fprintf(bus_log, "%02x ", (unsigned)code >> 8);
    if (bus_log != NULL)
        fprintf(bus_log, "%02x ", code & 0xFFu);
}

void bs_hw_latch(void)
{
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
    if (strcmp(flag, "--nx") == 0)
        about.nx = number(flag, text, MAX_ELEMENTS);
    else if (strcmp(flag, "--ny") == 0)
        about.ny = number(flag, text, MAX_ELEMENTS);
    else if (strcmp(flag, "--bits") == 0)
        about.bits = (uint8_t)number(flag, text, 16);
    else if (strcmp(flag, "--feed") == 0)
        about.feed = choice(flag, text, feeds);
    else if (strcmp(flag, "--sense") == 0)
        about.sense = choice(flag, text, senses);
    else if (strcmp(flag, "--log") == 0)
        bus_log = open_log(text);
    else
        require(false, flag, "is not an option");
}

int main(int argc, char **argv)
{
    static uint8_t memory[BS_MEMORY(1, MAX_ELEMENTS, 16, MAX_FRAME)];
    static bs_device device;
    for (int i = 1; i < argc; i += 2)
        take_option(argv[i], i + 1 < argc ? argv[i + 1] : "");
    require(about.nx <= MAX_ELEMENTS / about.ny, "--nx times --ny", "must be at most 262144");
    bs_start(&device, &about, memory);
    pty_open();
    for (;;) {
        if (!bs_poll(&device))
            pty_wait(5);
    }
}
