/* The firmware on Arm's MPS2 AN385 board. It has no shifters, so UART 1 prints what they would get. */
#include "device.h"
#include "hardware.h"
#include "settings.h"

#define WORD(address) (*(volatile uint32_t *)(address))
#define HOST_UART 0x40004000u
#define BUS_UART 0x40005000u
#define TIMER 0x40000000u
#define SYSTICK 0xE000E010u
#define NVIC_ENABLE WORD(0xE000E100u)
#define NVIC_UNPEND WORD(0xE000E280u)
#define SYSTICK_UNPEND() (WORD(0xE000ED04u) = 1u << 25)
#define CLOCK_HZ 25000000u

enum { UART_DATA = 0, UART_STATE = 4, UART_CTRL = 8, UART_CLEAR = 12, UART_DIVIDER = 16 };
enum { TX = 1, RX = 2, RX_INTERRUPT = 8, HOST_RX_IRQ = 1 };
enum { TIMER_CTRL = 0, TIMER_VALUE = 4, TIMER_RELOAD = 8, SYSTICK_RELOAD = 4 };
enum { MAX_FRAME = 512, WAKE_HZ = 200 };

/* The UART holds a single byte, so the window is 0: one request at a time. */
static const bs_description about = {
    BANK_NX, BANK_NY, BANK_BITS, BANK_FEED, BANK_SENSE, MAX_FRAME, 0, 2000, 0, "cortex-m3",
};

static void put(uint32_t uart, uint8_t byte)
{
    while (WORD(uart + UART_STATE) & TX) {
    }
    WORD(uart + UART_DATA) = byte;
}

static bool byte_waits(void) { return (WORD(HOST_UART + UART_STATE) & RX) != 0; }

int bs_hw_read(void) { return byte_waits() ? (uint8_t)WORD(HOST_UART + UART_DATA) : -1; }
void bs_hw_write(uint8_t byte) { put(HOST_UART, byte); }

static void print_byte(uint8_t byte)
{
    static const uint8_t digits[] = "0123456789abcdef";
    put(BUS_UART, digits[byte >> 4]);
    put(BUS_UART, digits[byte & 15]);
    put(BUS_UART, ' ');
}

void bs_hw_set_code(uint32_t channel, uint16_t code)
{
    (void)channel;
    if (BANK_BITS > 8)
        print_byte((uint8_t)(code >> 8));
    print_byte((uint8_t)code);
}

void bs_hw_latch(void)
{
    for (const char *text = "latch\n"; *text != '\0'; text++)
        put(BUS_UART, (uint8_t)*text);
}

/* From a free-running counter: a busy emulator drops interrupts, and counting them would run slow. */
uint32_t bs_hw_tick(void)
{
    static uint32_t counted, now_ms;
    const uint32_t passed_ms = (~WORD(TIMER + TIMER_VALUE) - counted) / (CLOCK_HZ / 1000);
    counted += passed_ms * (CLOCK_HZ / 1000);
    now_ms += passed_ms;
    return now_ms;
}

/* Interrupts stay masked. A pending one still ends the sleep, so none needs a handler. */
static void sleep_until_byte_or_tick(void)
{
    WORD(HOST_UART + UART_CLEAR) = RX;
    NVIC_UNPEND = HOST_RX_IRQ;
    SYSTICK_UNPEND();
    if (!byte_waits())
        __asm__ volatile("wfi");
}

int main(void)
{
    static uint8_t memory[BS_MEMORY(BANK_NX, BANK_NY, BANK_BITS, MAX_FRAME)];
    static bs_device device;
    __asm__ volatile("cpsid i");
    WORD(HOST_UART + UART_DIVIDER) = CLOCK_HZ / BANK_BAUD;
    WORD(HOST_UART + UART_CTRL) = TX | RX | RX_INTERRUPT;
    WORD(BUS_UART + UART_DIVIDER) = CLOCK_HZ / BANK_BAUD;
    WORD(BUS_UART + UART_CTRL) = TX;
    WORD(TIMER + TIMER_RELOAD) = UINT32_MAX;
    WORD(TIMER + TIMER_CTRL) = 1;
    WORD(SYSTICK + SYSTICK_RELOAD) = CLOCK_HZ / WAKE_HZ - 1;
    WORD(SYSTICK) = 7; /* on, interrupting, from the processor's clock */
    NVIC_ENABLE = HOST_RX_IRQ;
    bs_start(&device, &about, memory);
    for (;;) {
        if (!bs_poll(&device))
            sleep_until_byte_or_tick();
    }
}
