/* The firmware on Arm's MPS2 AN385 board. It has no shifters, so UART 1 prints what they would get. */
#include "bus.h"
#include "device.h"
#include "hardware.h"
#include "settings.h"

#define WORD(address) (*(volatile uint32_t *)(address))
#define HOST_UART 0x40004000u
#define BUS_UART 0x40005000u
#define TIMER 0x40000000u
#define SYSTICK 0xE000E010u
#define NVIC_ENABLE WORD(0xE000E100u)
#define NVIC_PEND WORD(0xE000E200u)
#define CLOCK_HZ 25000000u
#define COUNTS_PER_US (CLOCK_HZ / 1000000)

enum { UART_DATA = 0, UART_STATE = 4, UART_CTRL = 8, UART_CLEAR = 12, UART_DIVIDER = 16 };
enum { TX = 1, RX = 2, RX_INTERRUPT = 8, HOST_RX_IRQ = 1 };
enum { TIMER_CTRL = 0, TIMER_VALUE = 4, TIMER_RELOAD = 8, SYSTICK_RELOAD = 4, SYSTICK_VALUE = 8 };
enum { MAX_FRAME = 512, RING_SIZE = 1024, QUEUE_SIZE = 16384 };
enum { SHORTEST_SLEEP_US = 100, LONGEST_SLEEP_US = 5000 };

static const bs_description about = {
    BANK_NX, BANK_NY, BANK_BITS, BANK_FEED, BANK_SENSE, MAX_FRAME, RING_SIZE, 2000, 0, "cortex-m3",
};

/* The UART holds a single byte, and a request may come while a queued beam is being loaded. */
static volatile uint8_t ring[RING_SIZE];
static volatile uint32_t arrived, taken;

static void put(uint32_t uart, uint8_t byte)
{
    while (WORD(uart + UART_STATE) & TX) {
    }
    WORD(uart + UART_DATA) = byte;
}

static bool byte_waits(void) { return (WORD(HOST_UART + UART_STATE) & RX) != 0; }

void on_byte(void)
{
    WORD(HOST_UART + UART_CLEAR) = RX;
    while (byte_waits() && arrived - taken < RING_SIZE)
        ring[arrived++ % RING_SIZE] = (uint8_t)WORD(HOST_UART + UART_DATA);
}

int bs_hw_read(void)
{
    if (taken != arrived) {
        const uint8_t byte = ring[taken % RING_SIZE];
        taken++;
        return byte;
    }
    if (byte_waits()) /* It was left there when the ring was full. */
        NVIC_PEND = HOST_RX_IRQ;
    return -1;
}

void bs_hw_write(uint8_t byte) { put(HOST_UART, byte); }

static void bus_send(uint8_t byte)
{
    static const uint8_t digits[] = "0123456789abcdef";
    put(BUS_UART, digits[byte >> 4]);
    put(BUS_UART, digits[byte & 15]);
    put(BUS_UART, ' ');
}

static void print(const char *text)
{
    while (*text != '\0')
        put(BUS_UART, (uint8_t)*text++);
}

#ifdef BANK_PINS
static void bus_pulse(uint8_t pin)
{
    print(pin < 10 ? "pin" : "pin1");
    put(BUS_UART, (uint8_t)('0' + pin % 10));
    print("\n");
}
#endif

void bs_hw_set_code(uint32_t channel, uint16_t code)
{
    bus_load(channel, code,
             BS_CODE_BITS(channel, (uint32_t)BANK_NX * BANK_NY, BANK_BITS, BANK_ATTENUATOR_BITS, BANK_DELAY_BITS));
}

void bs_hw_latch(void)
{
    bus_flush();
    print("latch\n");
}

/* From a free-running counter: a busy emulator drops interrupts, and counting them would run slow. */
static uint32_t clock_us(void)
{
    static uint32_t counted, now_us;
    const uint32_t passed_us = (~WORD(TIMER + TIMER_VALUE) - counted) / COUNTS_PER_US;
    counted += passed_us * COUNTS_PER_US;
    now_us += passed_us;
    return now_us;
}

uint32_t bs_hw_tick(void)
{
    static uint32_t now_ms;
    now_ms += (clock_us() - now_ms * 1000) / 1000;
    return now_ms;
}

/* SysTick only ends a sleep. */
void on_tick(void) {}

/* A masked interrupt still ends the sleep, so no byte can slip in between the test and the wfi. */
static void sleep_until_byte_or(uint32_t sleep_us)
{
    __asm__ volatile("cpsid i" ::: "memory");
    WORD(SYSTICK + SYSTICK_RELOAD) = sleep_us * COUNTS_PER_US - 1;
    WORD(SYSTICK + SYSTICK_VALUE) = 0;
    WORD(SYSTICK) = 7; /* on, interrupting, from the processor's clock */
    if (taken == arrived)
        __asm__ volatile("wfi");
    WORD(SYSTICK) = 0;
    __asm__ volatile("cpsie i" ::: "memory");
}

int main(void)
{
    static uint8_t memory[BS_MEMORY_WITH(BANK_NX, BANK_NY, BANK_BITS, BANK_ATTENUATOR_BITS,
                                         BANK_DELAY_LINES, BANK_DELAY_BITS, MAX_FRAME)];
    static uint8_t queue[QUEUE_SIZE];
    static const bs_extras extras = {
        .queue_memory = queue, .queue_size = sizeof queue, .clock_us = clock_us,
        .attenuator_bits = BANK_ATTENUATOR_BITS, .delay_lines = BANK_DELAY_LINES, .delay_bits = BANK_DELAY_BITS,
        .board = BANK_BOARD,
    };
    static bs_device device;
    WORD(HOST_UART + UART_DIVIDER) = CLOCK_HZ / BANK_BAUD;
    WORD(HOST_UART + UART_CTRL) = TX | RX | RX_INTERRUPT;
    WORD(BUS_UART + UART_DIVIDER) = CLOCK_HZ / BANK_BAUD;
    WORD(BUS_UART + UART_CTRL) = TX;
    WORD(TIMER + TIMER_RELOAD) = UINT32_MAX;
    WORD(TIMER + TIMER_CTRL) = 1;
    NVIC_ENABLE = HOST_RX_IRQ;
    bs_start_with(&device, &about, memory, &extras);
    for (;;) {
        const uint32_t idle_us = bs_poll(&device) ? 0 : bs_idle_us(&device);
        if (idle_us >= SHORTEST_SLEEP_US)
            sleep_until_byte_or(idle_us < LONGEST_SLEEP_US ? idle_us : LONGEST_SLEEP_US);
    }
}
