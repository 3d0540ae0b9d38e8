/* Frames: a header, a body and a CRC-32, COBS-encoded between zero bytes. */
#ifndef BS_FRAMING_H
#define BS_FRAMING_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { BS_VERSION = 1, BS_HEADER = 10, BS_PROGRESS = 9, BS_CRC = 4 };

typedef enum { BS_WAITING, BS_WHOLE, BS_TOO_LONG, BS_CUT_SHORT, BS_TOO_SHORT, BS_BAD_CRC } bs_arrival;

/* Decodes as the bytes come, so no encoded copy is kept. Start with all but the first two zeroed. */
typedef struct {
    uint8_t *frame;
    size_t capacity;
    size_t length;
    uint8_t code; /* of the current COBS piece; 0 between frames */
    uint8_t left; /* bytes still to come in that piece */
    bool overflowed;
} bs_deframer;

/* After BS_WHOLE, `frame` holds `length` bytes, with the CRC, until the next call. */
bs_arrival bs_deframe(bs_deframer *deframer, uint8_t byte);

/* Adds the CRC after `length` bytes, where there must be room for it, and sends the frame. */
void bs_send_frame(uint8_t *frame, size_t length, void (*write)(void *context, uint8_t byte), void *context);

uint32_t bs_crc32(const uint8_t *bytes, size_t length);

/* Little-endian integers of 1 to 4 bytes. bs_put gives the place after what it wrote. */
uint32_t bs_get(const uint8_t *from, uint8_t size);
uint8_t *bs_put(uint8_t *to, uint32_t value, uint8_t size);

/* A freestanding compiler has no <string.h>. */
void bs_copy(uint8_t *to, const uint8_t *from, size_t length);

#endif
