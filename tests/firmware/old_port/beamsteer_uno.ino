// An Arduino Uno that clocks codes into a chain of shift registers. See docs/firmware.md.
#include <Arduino.h>
#include <avr/sleep.h>

#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wpedantic" // SPI.h has an anonymous struct
#include <SPI.h>
#pragma GCC diagnostic pop

extern "C" {
#include "device.h"
#include "hardware.h"
#include "settings.h"
}

// Data leaves on pin 11 and the clock on pin 13.
const uint8_t LATCH_PIN = 10;
const uint32_t SPI_HZ = 1000000;
const uint16_t MAX_FRAME = 128;
const uint32_t WINDOW = SERIAL_RX_BUFFER_SIZE - 1;

static const bs_description about = {
    BANK_NX, BANK_NY, BANK_BITS, BANK_FEED, BANK_SENSE, MAX_FRAME, WINDOW, 2000, BANK_SWITCH_US, "uno",
};
static uint8_t memory[BS_MEMORY(BANK_NX, BANK_NY, BANK_BITS, MAX_FRAME)];
static bs_device device;

static_assert(sizeof memory <= 1280, "too little RAM is left for the stack: nx * ny * bits must be at most 3072");

int bs_hw_read(void) { return Serial.read(); }
void bs_hw_write(uint8_t byte) { Serial.write(byte); }
uint32_t bs_hw_tick(void) { return millis(); }

// Change this for shifters that want another word, such as one with an address.
void bs_hw_set_code(uint32_t, uint16_t code)
{
    if (BANK_BITS > 8)
        SPI.transfer(highByte(code));
    SPI.transfer(lowByte(code));
}

void bs_hw_latch(void)
{
    digitalWrite(LATCH_PIN, HIGH);
    delayMicroseconds(1);
    digitalWrite(LATCH_PIN, LOW);
    delay(BANK_SWITCH_US / 1000);
    delayMicroseconds(BANK_SWITCH_US % 1000);
}

void setup()
{
    // Before SPI.begin, which would otherwise raise pin 10 and latch whatever the registers hold.
    pinMode(LATCH_PIN, OUTPUT);
    SPI.begin();
    SPI.beginTransaction(SPISettings(SPI_HZ, MSBFIRST, SPI_MODE0));
    bs_start(&device, &about, memory);
    Serial.begin(BANK_BAUD);
    Serial.println(F("beamsteer uno, protocol 1"));
}

void loop()
{
    // Idle sleep, the default mode, ends at the next byte or millisecond.
    if (!bs_poll(&device))
        sleep_mode();
}
