#include "framing.h"

enum { LONGEST_RUN = 254 };

uint32_t bs_get(const uint8_t *from, uint8_t size)
{
    uint32_t value = 0;
    while (size > 0)
        value = value << 8 | from[--size];
    return value;
}

uint8_t *bs_put(uint8_t *to, uint32_t value, uint8_t size)
{
    for (; size > 0; size--, value >>= 8)
        *to++ = (uint8_t)value;
    return to;
}

void bs_copy(uint8_t *to, const uint8_t *from, size_t length)
{
    for (size_t i = 0; i < length; i++)
        to[i] = from[i];
}

/* Bit by bit: a table would take half of an Uno's RAM. */
uint32_t bs_crc32(const uint8_t *bytes, size_t length)
{
    uint32_t crc = UINT32_MAX;
    for (size_t i = 0; i < length; i++) {
        crc ^= bytes[i];
        for (uint8_t bit = 0; bit < 8; bit++)
            crc = (crc & 1) ? (crc >> 1) ^ UINT32_C(0xEDB88320) : crc >> 1;
    }
    return ~crc;
}

static void keep(bs_deframer *deframer, uint8_t byte)
{
    if (deframer->length < deframer->capacity)
        deframer->frame[deframer->length++] = byte;
    else
        deframer->overflowed = true;
}

static bs_arrival judge(const bs_deframer *deframer)
{
    if (deframer->overflowed)
        return BS_TOO_LONG;
    if (deframer->left > 0)
        return BS_CUT_SHORT;
    if (deframer->length < BS_HEADER + BS_CRC)
        return BS_TOO_SHORT;
    const size_t covered = deframer->length - BS_CRC;
    const uint32_t crc = bs_get(deframer->frame + covered, BS_CRC);
    return crc == bs_crc32(deframer->frame, covered) ? BS_WHOLE : BS_BAD_CRC;
}

bs_arrival bs_deframe(bs_deframer *deframer, uint8_t byte)
{
    if (byte == 0) {
        const bs_arrival arrival = deframer->code == 0 ? BS_WAITING : judge(deframer);
        deframer->code = deframer->left = 0;
        return arrival;
    }
    if (deframer->left > 0) {
        deframer->left--;
        keep(deframer, byte);
        return BS_WAITING;
    }
    if (deframer->code == 0) {
        deframer->length = 0;
        deframer->overflowed = false;
    } else if (deframer->code <= LONGEST_RUN) {
        keep(deframer, 0);
    }
    deframer->code = byte;
    deframer->left = (uint8_t)(byte - 1);
    return BS_WAITING;
}

void bs_send_frame(uint8_t *frame, size_t length, void (*write)(void *context, uint8_t byte), void *context)
{
    const uint8_t *const end = bs_put(frame + length, bs_crc32(frame, length), BS_CRC);
    const uint8_t *piece = frame;
    write(context, 0);
    for (;;) {
        uint8_t run = 0;
        while (run < LONGEST_RUN && piece + run < end && piece[run] != 0)
            run++;
        write(context, (uint8_t)(run + 1));
        for (uint8_t i = 0; i < run; i++)
            write(context, *piece++);
        if (piece == end)
            break;
        if (run < LONGEST_RUN)
            piece++;
    }
    write(context, 0);
}
