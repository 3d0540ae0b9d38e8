/* Usage: simulator FIRMWARE.elf [LOG]. An Uno under simavr, with its serial port on a pty.
 * The log gets each SPI byte in hex, and "latch" and a new line when pin 10 rises. */
#define _XOPEN_SOURCE 700
#include <stdbool.h>
#include <time.h>
#include <unistd.h>

#include <avr_ioport.h>
#include <avr_spi.h>
#include <avr_uart.h>
#include <sim_avr.h>
#include <sim_elf.h>

#include "pty.h"

#define CYCLES_PER_MS 16000u
#define ON(name) static void name(avr_irq_t *irq, uint32_t value, void *context)

static FILE *bus_log;
static bool uart_full;

ON(uart_byte) { pty_write((uint8_t)value); }
ON(uart_room) { uart_full = false; }
ON(uart_no_room) { uart_full = value != 0; }
ON(spi_byte) { fprintf(bus_log, "%02x ", (unsigned)value & 0xFFu); }

ON(latch_pin)
{
    if (value && !irq->value)
        fputs("latch\n", bus_log);
}

/* simavr would sleep in real time here; `run` keeps the pace instead. */
static void skip_sleep(avr_t *avr, avr_cycle_count_t cycles) {}

static avr_irq_t *uart(avr_t *avr, int signal)
{
    return avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), signal);
}

static void wire(avr_t *avr)
{
    uint32_t flags = 0; /* no echo to the console, and no pauses when the UART is polled */
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
    avr_irq_register_notify(uart(avr, UART_IRQ_OUTPUT), uart_byte, NULL);
    avr_irq_register_notify(uart(avr, UART_IRQ_OUT_XON), uart_room, NULL);
    avr_irq_register_notify(uart(avr, UART_IRQ_OUT_XOFF), uart_no_room, NULL);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_SPI_GETIRQ(0), SPI_IRQ_OUTPUT), spi_byte, NULL);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('B'), 2), latch_pin, NULL);
}

/* A millisecond at a time, and never ahead of the wall clock, or a lease would end early. */
static void run(avr_t *avr)
{
    const uint64_t start_ms = wall_ms();
    for (uint64_t board_ms = 1;; board_ms++) {
        int byte;
        pty_wait(0);
        while (wall_ms() - start_ms < board_ms)
            nanosleep(&(struct timespec){.tv_nsec = 1000000}, NULL);
        while (!uart_full && (byte = pty_read()) >= 0)
            avr_raise_irq(uart(avr, UART_IRQ_INPUT), (uint32_t)byte);
        while (avr->cycle < board_ms * CYCLES_PER_MS) {
            const int state = avr_run(avr);
            if (state == cpu_Done || state == cpu_Crashed)
                return;
        }
    }
}

int main(int argc, char **argv)
{
    static elf_firmware_t firmware;
    const int out = dup(STDOUT_FILENO);
    dup2(STDERR_FILENO, STDOUT_FILENO); /* simavr chatters while it loads */
    if (argc < 2 || argc > 3 || elf_read_firmware(argv[1], &firmware) != 0) {
        fputs("usage: simulator FIRMWARE.elf [LOG]\n", stderr);
        return 2;
    }
    bus_log = open_log(argc == 3 ? argv[2] : "/dev/null");
    avr_t *const avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    firmware.frequency = CYCLES_PER_MS * 1000;
    avr_load_firmware(avr, &firmware);
    avr->sleep = skip_sleep;
    wire(avr);
    fflush(stdout);
    dup2(out, STDOUT_FILENO);
    pty_open();
    run(avr);
    fputs("the firmware crashed\n", stderr);
    return 3;
}
