/* A ring of bytes, first in and first out: the queue's inbox, or its outbox. */
#ifndef BS_BOX_H
#define BS_BOX_H

#include <stddef.h>
#include <stdint.h>

typedef struct {
    uint8_t *bytes;
    size_t capacity, first, length;
} bs_box;

size_t bs_box_room(const bs_box *box);

/* Adds a little-endian integer of 1 to 4 bytes, for which there must be room. */
void bs_box_put(bs_box *box, uint32_t value, uint8_t size);

/* Copies the bytes that lie `at` bytes after the oldest, and leaves them in the box. */
void bs_box_copy(const bs_box *box, size_t at, uint8_t *to, size_t length);

/* Frees the oldest bytes. */
void bs_box_free(bs_box *box, size_t length);

#endif
