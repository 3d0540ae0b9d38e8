/* Usage: simulator [--times] [--stepped] FIRMWARE.elf [LOG]. An Uno under simavr.
 *
 * The log gets each SPI byte in hex, and "latch" and a new line when pin 10 rises; or "pin9" and
 * so on for a part's own latch. With --times,
 * "latch" is followed by the emulator's time in microseconds, counted in the processor's cycles
 * from the start of timer 0, which is the zero of micros().
 *
 * The serial port is a pty, and the board keeps pace with the wall clock. With --stepped, time
 * passes only as standard input says. Each record there is a span in microseconds (4 bytes), a
 * length (4) and that many bytes for the serial port. Each gets a line of output: the time at the
 * span's end, how deep the stack has been, how much RAM it has never reached, and the bytes sent. */
#define _XOPEN_SOURCE 700
#include <stdbool.h>
#include <string.h>
#include <unistd.h>

#include <avr_ioport.h>
#include <avr_spi.h>
#include <avr_uart.h>
#include <sim_avr.h>
#include <sim_elf.h>

#include "pty.h"

#define ON(name) static void name(avr_irq_t *irq, uint32_t value, void *context)
#define ON_WRITE(name) static void name(avr_t *avr, avr_io_addr_t address, uint8_t value, void *context)

enum { CYCLES_PER_US = 16, SLICE_US = 100, IDLE_US = 1000, BUSY_FOR_US = 5000 };
enum { TCCR0B = 0x45, SPCR = 0x4C, SPSR = 0x4D, SPDR = 0x4E, UCSR0A = 0xC0, UCSR0B = 0xC1 };
enum { TXEN = 0x08, UDRE = 0x20, RAM_START = 0x100, UNTOUCHED = 0xA5 };

static FILE *bus_log;
static bool with_times, stepped, uart_full;
static avr_cycle_count_t timer_started, line_used;
static uint8_t sent[1 << 16];
static size_t sent_length;

static double board_us(const avr_t *avr) { return (double)(avr->cycle - timer_started) / CYCLES_PER_US; }

ON(uart_byte)
{
    line_used = ((const avr_t *)context)->cycle;
    if (!stepped)
        pty_write((uint8_t)value);
    else if (sent_length < sizeof sent)
        sent[sent_length++] = (uint8_t)value;
}

ON(uart_room) { uart_full = false; }
ON(uart_no_room) { uart_full = value != 0; }
ON(spi_byte) { fprintf(bus_log, "%02x ", (unsigned)value & 0xFFu); }
ON_WRITE(timer_set) { timer_started = avr->cycle; }

ON(latch_pin)
{
    if (value && !irq->value && with_times)
        fprintf(bus_log, "latch %.4f\n", board_us(context));
    else if (value && !irq->value)
        fputs("latch\n", bus_log);
}

ON(own_pin)
{
    if (value && !irq->value)
        fprintf(bus_log, "pin%d\n", (int)(intptr_t)context);
}

/* simavr 1.6 gives every SPI byte 100 us. The chip takes eight periods of the clock that was set. */
ON_WRITE(spi_started)
{
    static const unsigned dividers[] = {4, 16, 64, 128};
    const unsigned cycles = 8 * dividers[avr->data[SPCR] & 3] >> (avr->data[SPSR] & 1);
    for (const avr_cycle_timer_slot_t *slot = avr->cycle_timers.timer; slot != NULL; slot = slot->next) {
        if (slot->param == context) {
            avr_cycle_timer_register(avr, cycles, slot->timer, context);
            return;
        }
    }
}

/* simavr clears UDRE when the Arduino core turns the transmitter off at boot. The chip does not. */
ON(uart_set)
{
    if (value & TXEN && !(irq->value & TXEN))
        ((avr_t *)context)->data[UCSR0A] |= UDRE;
}

/* simavr would sleep in real time here; `run_paced` keeps the pace instead. */
static void skip_sleep(avr_t *avr, avr_cycle_count_t cycles) {}

static avr_irq_t *uart(avr_t *avr, int signal)
{
    return avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), signal);
}

static void wire(avr_t *avr)
{
    uint32_t flags = 0; /* no echo to the console, and no pauses when the UART is polled */
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
    avr_irq_register_notify(uart(avr, UART_IRQ_OUTPUT), uart_byte, avr);
    avr_irq_register_notify(uart(avr, UART_IRQ_OUT_XON), uart_room, NULL);
    avr_irq_register_notify(uart(avr, UART_IRQ_OUT_XOFF), uart_no_room, NULL);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_SPI_GETIRQ(0), SPI_IRQ_OUTPUT), spi_byte, NULL);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('B'), 2), latch_pin, avr);
    for (intptr_t pin = 2; pin < 20; pin += pin == 9 ? 5 : 1) {
        const int port = pin < 8 ? 'D' : pin < 14 ? 'B' : 'C', bit = pin < 14 ? pin % 8 : pin - 14;
        avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ(port), bit), own_pin, (void *)pin);
    }
    avr_irq_register_notify(avr_iomem_getirq(avr, UCSR0B, NULL, AVR_IOMEM_IRQ_ALL), uart_set, avr);
    avr_register_io_write(avr, TCCR0B, timer_set, NULL);
    for (avr_io_t *unit = avr->io_port; unit != NULL; unit = unit->next) {
        if (strcmp(unit->kind, "spi") == 0)
            avr_register_io_write(avr, SPDR, spi_started, unit);
    }
}

/* A sleeping processor skips to the next timer, so one must stand at the end of each slice. It
 * repeats, or the processor would skip to the timer after it. */
static avr_cycle_count_t end_slice(avr_t *avr, avr_cycle_count_t when, void *context) { return when + 1; }

/* False if the firmware has crashed. */
static bool run_until(avr_t *avr, uint64_t until_us)
{
    const avr_cycle_count_t until = until_us * CYCLES_PER_US;
    if (until > avr->cycle)
        avr_cycle_timer_register(avr, until - avr->cycle, end_slice, NULL);
    while (avr->cycle < until) {
        const int state = avr_run(avr);
        if (state == cpu_Done || state == cpu_Crashed)
            return false;
    }
    return true;
}

static void feed(avr_t *avr, int (*next_byte)(void))
{
    int byte;
    while (!uart_full && (byte = next_byte()) >= 0) {
        line_used = avr->cycle;
        avr_raise_irq(uart(avr, UART_IRQ_INPUT), (uint32_t)byte);
    }
}

/* Never ahead of the wall clock, or a lease would end early. A byte ends the wait at once, and the
 * board catches up before it gets that byte. */
static void run_paced(avr_t *avr)
{
    const uint64_t start_us = wall_us();
    for (uint64_t done_us = 0; run_until(avr, done_us);) {
        feed(avr, pty_read);
        const bool busy = avr->cycle - line_used < BUSY_FOR_US * CYCLES_PER_US;
        const uint64_t slice_end_us = done_us + (busy ? SLICE_US : IDLE_US);
        uint64_t now_us = wall_us() - start_us;
        pty_wait(now_us < slice_end_us ? (uint32_t)(slice_end_us - now_us) : 0, !uart_full);
        now_us = wall_us() - start_us;
        done_us = now_us < done_us + 2 * IDLE_US ? now_us : done_us + 2 * IDLE_US;
    }
}

static uint8_t waiting[1 << 16];
static uint16_t first_waiting, end_waiting;

static int next_waiting(void) { return first_waiting != end_waiting ? waiting[first_waiting++] : -1; }

static uint32_t read_word(const uint8_t *bytes)
{
    return bytes[0] | (uint32_t)bytes[1] << 8 | (uint32_t)bytes[2] << 16 | (uint32_t)bytes[3] << 24;
}

/* False if the firmware has crashed. */
static bool run_stepped(avr_t *avr, unsigned variables_end)
{
    uint8_t head[8];
    memset(avr->data + variables_end, UNTOUCHED, avr->ramend + 1u - variables_end);
    for (uint64_t done_us = 0; fread(head, sizeof head, 1, stdin) == 1;) {
        for (uint32_t left = read_word(head + 4); left > 0; left--)
            waiting[end_waiting++] = (uint8_t)getchar();
        for (const uint64_t end_us = done_us + read_word(head); done_us < end_us;) {
            feed(avr, next_waiting);
            done_us = end_us - done_us < SLICE_US ? end_us : done_us + SLICE_US;
            if (!run_until(avr, done_us))
                return false;
        }
        unsigned reached = variables_end;
        while (reached <= avr->ramend && avr->data[reached] == UNTOUCHED)
            reached++;
        printf("%.4f %u %u ", board_us(avr), avr->ramend + 1u - reached, reached - variables_end);
        for (size_t i = 0; i < sent_length; i++)
            printf("%02x", sent[i]);
        sent_length = 0;
        putchar('\n');
        fflush(bus_log);
        fflush(stdout);
    }
    return true;
}

int main(int argc, char **argv)
{
    static elf_firmware_t firmware;
    const int out = dup(STDOUT_FILENO);
    dup2(STDERR_FILENO, STDOUT_FILENO); /* simavr chatters while it loads */
    for (; argc > 1; argc--, argv++) {
        if (strcmp(argv[1], "--times") == 0)
            with_times = true;
        else if (strcmp(argv[1], "--stepped") == 0)
            stepped = true;
        else
            break;
    }
    if (argc < 2 || argc > 3 || elf_read_firmware(argv[1], &firmware) != 0) {
        fputs("usage: simulator [--times] [--stepped] FIRMWARE.elf [LOG]\n", stderr);
        return 2;
    }
    bus_log = open_log(argc == 3 ? argv[2] : "/dev/null");
    avr_t *const avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    firmware.frequency = CYCLES_PER_US * 1000000;
    avr_load_firmware(avr, &firmware);
    avr->sleep = skip_sleep;
    wire(avr);
    fflush(stdout);
    dup2(out, STDOUT_FILENO);
    if (!stepped) {
        pty_open();
        run_paced(avr);
    } else if (run_stepped(avr, RAM_START + firmware.datasize + firmware.bsssize)) {
        return 0;
    }
    fputs("the firmware crashed\n", stderr);
    return 3;
}
