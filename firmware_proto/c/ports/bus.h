/* From codes to the bytes of a serial bus, highest bit first. A port defines bus_send and bus_pulse,
 * calls bus_load for each code, and calls bus_flush before it pulses the chain's own latch.
 *
 * By default a code is one byte, or two above 8 bits. `beamsteer firmware --rig` can instead define
 * BANK_WORDS, a word for each kind of part; and, if some are not in the chain, BANK_PINS and
 * BANK_ADDRESSES, with an entry for each channel. */
#ifndef BS_BUS_H
#define BS_BUS_H

#include <stdint.h>

#include "settings.h"

static void bus_send(uint8_t byte);

#ifndef BANK_WORDS

#define BUS_RAM 0

static void bus_load(uint32_t channel, uint16_t code, uint8_t bits)
{
    (void)channel;
    if (bits > 8)
        bus_send((uint8_t)(code >> 8));
    bus_send((uint8_t)code);
}

#else

/* A word is its length, and then the source of each bit, in the order sent. */
#define CODE(bit) (bit)
#define ADDRESS(bit) (16 + (bit))
#define ZERO 31
#define NOT(source) (32 + (source))

#define BUS_ELEMENTS ((uint32_t)BANK_NX * BANK_NY)
#define BUS_LINES_FROM (BUS_ELEMENTS * (BANK_ATTENUATOR_BITS > 0 ? 2 : 1))
#define BUS_CHANNELS (BUS_LINES_FROM + BANK_DELAY_LINES)

static const uint8_t bus_words[][1 + BANK_LONGEST_WORD] = BANK_WORDS;
static uint8_t bus_byte, bus_filled;

static const uint8_t *bus_word(uint32_t channel)
{
    return bus_words[(channel >= BUS_ELEMENTS) + (BANK_ATTENUATOR_BITS > 0 && channel >= BUS_LINES_FROM)];
}

/* The bus sends whole bytes. Zeros go first to fill one, and fall out of the far end. */
static void bus_start(uint32_t bits)
{
    bus_byte = 0;
    bus_filled = (uint8_t)((8 - bits % 8) % 8);
}

static void bus_shift(const uint8_t *word, uint16_t code, uint8_t address)
{
    const uint32_t sources = code | (uint32_t)address << ADDRESS(0);
    for (uint8_t place = 1; place <= word[0]; place++) {
        const uint8_t bit = (uint8_t)((sources >> (word[place] & ZERO) & 1) ^ (word[place] >> 5));
        bus_byte = (uint8_t)(bus_byte << 1 | bit);
        if (++bus_filled % 8 == 0)
            bus_send(bus_byte);
    }
}

#ifndef BANK_PINS

#define BUS_RAM (sizeof bus_words + 2)

static void bus_load(uint32_t channel, uint16_t code, uint8_t bits)
{
    (void)bits;
    if (channel == BUS_CHANNELS - 1)
        bus_start(BANK_CHAIN_BITS);
    bus_shift(bus_word(channel), code, 0);
}

#else

/* A part with its own latch moves as it takes its word, so nothing is sent until the beam is due. */
static void bus_pulse(uint8_t pin);
static const uint8_t bus_pins[] = BANK_PINS, bus_addresses[] = BANK_ADDRESSES; /* 0: in the chain */
static uint16_t bus_codes[BUS_CHANNELS];

#define BUS_RAM (sizeof bus_words + 2 + sizeof bus_pins + sizeof bus_addresses + sizeof bus_codes)

static void bus_load(uint32_t channel, uint16_t code, uint8_t bits)
{
    (void)bits;
    if (channel < BUS_CHANNELS)
        bus_codes[channel] = code;
}

/* The chain goes last, since the other words pass through it too. */
static void bus_flush(void)
{
    for (uint32_t channel = 0; channel < BUS_CHANNELS; channel++) {
        if (bus_pins[channel] != 0) {
            bus_start(bus_word(channel)[0]);
            bus_shift(bus_word(channel), bus_codes[channel], bus_addresses[channel]);
            bus_pulse(bus_pins[channel]);
        }
    }
    bus_start(BANK_CHAIN_BITS);
    for (uint32_t channel = BUS_CHANNELS; channel-- > 0;) {
        if (bus_pins[channel] == 0)
            bus_shift(bus_word(channel), bus_codes[channel], 0);
    }
}

#endif
#endif

#ifndef BANK_PINS
static void bus_flush(void) {}
#endif

#endif
