// An Arduino Uno that clocks codes into a chain of shift registers. See docs/firmware.md.
#include <Arduino.h>
#include <avr/sleep.h>
#include <util/atomic.h>

#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wpedantic" // SPI.h has an anonymous struct
#include <SPI.h>
#pragma GCC diagnostic pop

extern "C" {
#include "device.h"
#include "hardware.h"
#include "settings.h"
}
#include "bus.h"

// Data leaves on pin 11 and the clock on pin 13.
const uint8_t LATCH_PIN = 10;
const uint32_t SPI_HZ = 1000000;
const uint16_t MAX_FRAME = 128;
const uint8_t WINDOW = MAX_FRAME + 3; // the longest frame, as it is on the wire

// The clock wraps a second after each boot, so that a mistake about that cannot hide for 71 minutes.
const uint32_t CLOCK_START_US = -1000000UL;

// The queue gets the RAM that is left by the beams, the other variables and the stack.
const uint32_t MEMORY_SIZE = BS_MEMORY_WITH(BANK_NX, BANK_NY, BANK_BITS, BANK_ATTENUATOR_BITS,
                                            BANK_DELAY_LINES, BANK_DELAY_BITS, MAX_FRAME);
const size_t RAM_SIZE = 2048, VARIABLES_SIZE = 399 + BUS_RAM, STACK_SIZE = 250;
const size_t QUEUE_SIZE = RAM_SIZE - VARIABLES_SIZE - STACK_SIZE - MEMORY_SIZE;

static_assert(MEMORY_SIZE + BUS_RAM <= 1280,
              "too little RAM is left for the stack: nx * ny * bits must be at most 3072, "
              "with the bits of any attenuators and delay lines");

static const bs_description about = {
    BANK_NX, BANK_NY, BANK_BITS, BANK_FEED, BANK_SENSE, MAX_FRAME, WINDOW, 2000, BANK_SWITCH_US, "uno",
};
static uint8_t memory[MEMORY_SIZE], queue[QUEUE_SIZE];
static bs_extras extras;
static bs_device device;

// A whole request may come while a queued beam is being loaded, and Serial holds only half of one.
static volatile uint8_t ring[WINDOW + 1], arrived, taken;

static uint8_t after(uint8_t place) { return place < WINDOW ? place + 1 : 0; }

ISR(USART_RX_vect)
{
    ring[arrived] = UDR0;
    if (after(arrived) != taken)
        arrived = after(arrived);
}

int bs_hw_read(void)
{
    if (taken == arrived)
        return -1;
    const uint8_t byte = ring[taken];
    taken = after(taken);
    return byte;
}

void bs_hw_write(uint8_t byte)
{
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = byte;
}

// 8N1, with the divider that Serial.begin would choose, which suits the board's USB chip.
static void start_line()
{
    const bool doubled = BANK_BAUD != 57600;
    UCSR0A = doubled ? _BV(U2X0) : 0;
    UCSR0C = _BV(UCSZ01) | _BV(UCSZ00);
    UBRR0 = (F_CPU / (doubled ? 4 : 8) / BANK_BAUD - 1) / 2;
    UCSR0B = _BV(RXEN0) | _BV(TXEN0) | _BV(RXCIE0);
}

uint32_t bs_hw_tick(void) { return millis(); }
static uint32_t clock_us(void) { return micros() + CLOCK_START_US; }

static void bus_send(uint8_t byte) { SPI.transfer(byte); }

#ifdef BANK_PINS
static void bus_pulse(uint8_t pin)
{
    digitalWrite(pin, HIGH);
    digitalWrite(pin, LOW);
}
#endif

void bs_hw_set_code(uint32_t channel, uint16_t code)
{
    bus_load(channel, code,
             BS_CODE_BITS(channel, (uint32_t)BANK_NX * BANK_NY, BANK_BITS, BANK_ATTENUATOR_BITS, BANK_DELAY_BITS));
}

// Gives the clock's reading just after the rising edge.
static uint32_t pulse_latch()
{
    digitalWrite(LATCH_PIN, HIGH);
    const uint32_t now_us = clock_us();
    digitalWrite(LATCH_PIN, LOW);
    return now_us;
}

static void settle(uint32_t latched_us)
{
    const uint32_t CLOCK_STEP_US = 4;
    while (clock_us() - latched_us < BANK_SWITCH_US + CLOCK_STEP_US) {
    }
}

void bs_hw_latch(void)
{
    bus_flush();
    settle(pulse_latch());
}

// The alarm. Timer 1 wakes it a little early, and it waits out the rest with interrupts off.
const int32_t ALARM_LEAD_US = 24, TIMER_STEP_US = 4, LONGEST_TIMER_US = 200000;
static volatile uint32_t alarm_due_us, alarm_spare_us, alarm_latched_us;
static volatile bool alarm_latched;

static void stop_timer()
{
    TIMSK1 = 0;
    TCCR1B = 0;
}

static void start_timer(uint32_t wait_us)
{
    TCCR1A = 0;
    TCNT1 = 0;
    OCR1A = wait_us / TIMER_STEP_US;
    TIFR1 = _BV(OCF1A);
    TIMSK1 = _BV(OCIE1A);
    TCCR1B = _BV(WGM12) | _BV(CS11) | _BV(CS10);
}

static void attend_alarm()
{
    stop_timer();
    uint32_t now_us = clock_us();
    const int32_t wait_us = alarm_due_us - now_us;
    if (wait_us > 2 * ALARM_LEAD_US) {
        start_timer(min(wait_us - ALARM_LEAD_US, LONGEST_TIMER_US));
        return;
    }
    while (int32_t(alarm_due_us - now_us) > 0)
        now_us = clock_us();
    if (now_us - alarm_due_us <= alarm_spare_us) {
        alarm_latched_us = pulse_latch();
        alarm_latched = true;
    }
}

ISR(TIMER1_COMPA_vect) { attend_alarm(); }

static void arm(uint32_t due_us, uint32_t spare_us)
{
    alarm_due_us = due_us;
    alarm_spare_us = spare_us;
    alarm_latched = false;
    ATOMIC_BLOCK(ATOMIC_RESTORESTATE) { attend_alarm(); }
}

static bool disarm(uint32_t *latched_us)
{
    ATOMIC_BLOCK(ATOMIC_RESTORESTATE) { stop_timer(); }
    if (!alarm_latched)
        return false;
    *latched_us = alarm_latched_us;
    settle(*latched_us);
    return true;
}

void setup()
{
    // Before SPI.begin, which would otherwise raise pin 10 and latch whatever the registers hold.
    pinMode(LATCH_PIN, OUTPUT);
    SPI.begin();
    SPI.beginTransaction(SPISettings(SPI_HZ, MSBFIRST, SPI_MODE0));
    extras.queue_memory = queue;
    extras.queue_size = sizeof queue;
    extras.clock_us = clock_us;
#ifdef BANK_PINS
    // Such parts cannot be loaded ahead of time, so the alarm would have nothing to latch.
    (void)arm;
    (void)disarm;
    for (const uint8_t pin : bus_pins)
        pinMode(pin != 0 ? pin : LATCH_PIN, OUTPUT);
#else
    extras.arm = arm;
    extras.disarm = disarm;
#endif
    extras.attenuator_bits = BANK_ATTENUATOR_BITS;
    extras.delay_lines = BANK_DELAY_LINES;
    extras.delay_bits = BANK_DELAY_BITS;
    extras.board = BANK_BOARD;
    bs_start_with(&device, &about, memory, &extras);
    start_line();
    for (const char *text = PSTR("beamsteer uno, protocol 1\r\n"); pgm_read_byte(text) != 0; text++)
        bs_hw_write(pgm_read_byte(text));
}

void loop()
{
    // Idle sleep, the default mode, ends at the next byte, alarm or millisecond.
    if (!bs_poll(&device))
        sleep_mode();
}
