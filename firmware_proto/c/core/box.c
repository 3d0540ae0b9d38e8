#include "box.h"

static size_t place(const bs_box *box, size_t at)
{
    const size_t before_end = box->capacity - box->first;
    return at < before_end ? box->first + at : at - before_end;
}

size_t bs_box_room(const bs_box *box) { return box->capacity - box->length; }

void bs_box_put(bs_box *box, uint32_t value, uint8_t size)
{
    for (; size > 0; size--, value >>= 8)
        box->bytes[place(box, box->length++)] = (uint8_t)value;
}

void bs_box_copy(const bs_box *box, size_t at, uint8_t *to, size_t length)
{
    for (size_t i = 0; i < length; i++)
        to[i] = box->bytes[place(box, at + i)];
}

void bs_box_free(bs_box *box, size_t length)
{
    box->first = place(box, length);
    box->length -= length;
}
