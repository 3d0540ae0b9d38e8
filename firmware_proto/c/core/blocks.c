#include "blocks.h"

#include "readback.h"
#include "switching.h"

enum { OPEN_SIZE = 10, LABEL_SIZE = 12, BLOCK_SIZE = 18, STANDING_SIZE = 9 };
enum { ALL_FORMS = BS_FORM_RAMPS | BS_FORM_TIMED | BS_FORM_LABELS };

/* Shares the memory so that both boxes hold the same number of beams, which may be none. */
static void lay_out(bs_device *device)
{
    bs_queue *const queue = &device->queue;
    const bs_extras *const extras = device->extras;
    const size_t head_size = bs_head_size(queue->form);
    const uint32_t readback_size = bs_readback_size(device, queue->parts);
    queue->entry_size = head_size + ((queue->form & BS_FORM_LABELS) ? LABEL_SIZE : 0u) +
                        ((queue->form & BS_FORM_RAMPS) ? BS_WORDS_SIZE : device->beam_size);
    const size_t depth = (size_t)(extras->queue_size / (readback_size + head_size + queue->entry_size));
    const size_t inbox_size = depth * queue->entry_size, outbox_size = extras->queue_size - inbox_size;
    queue->readback_size = (size_t)readback_size;
    queue->inbox = (bs_box){.bytes = extras->queue_memory, .capacity = inbox_size};
    queue->outbox = (bs_box){.bytes = extras->queue_memory + inbox_size, .capacity = outbox_size};
}

bs_status bs_open(bs_device *device, const uint8_t *body, size_t length, uint8_t **out)
{
    bs_queue *const queue = &device->queue;
    const uint16_t abilities = bs_abilities(device);
    if (!(abilities & BS_BLOCKS))
        return BS_UNSUPPORTED;
    if (length != OPEN_SIZE || body[0] > ALL_FORMS)
        return BS_MALFORMED;
    if (((body[0] & BS_FORM_TIMED) && !(abilities & BS_TIMED)) ||
        ((body[0] & BS_FORM_RAMPS) && !(abilities & BS_RAMP)) || !bs_offers_parts(device, body[1]))
        return BS_UNSUPPORTED;
    if (device->tripped)
        return BS_FAULTED;
    bs_stop_queue(device);
    device->staged = 0;
    queue->form = body[0];
    queue->parts = body[1];
    queue->origin = queue->received = queue->forgotten = bs_get(body + 2, 4);
    queue->drop_us = bs_get(body + 6, 4);
    queue->opened = queue->running = true;
    lay_out(device);
    *out = bs_put(*out, (uint32_t)queue->inbox.capacity, 4);
    *out = bs_put(*out, (uint32_t)queue->outbox.capacity, 4);
    return BS_OK;
}

static bs_status add(bs_queue *queue, uint32_t offset, const uint8_t *bytes, size_t length)
{
    uint32_t known = queue->received - offset;
    if (length > 0 && known > UINT32_MAX / 2)
        return BS_INCOMPLETE;
    for (; known < length; known++, queue->received++) {
        if (!queue->running || bs_box_room(&queue->inbox) == 0)
            return BS_INCOMPLETE;
        bs_box_put(&queue->inbox, bytes[known], 1);
    }
    return BS_OK;
}

static uint8_t *answer(const bs_queue *queue, uint32_t skipped, size_t most, uint8_t *out)
{
    const size_t rest = skipped < queue->outbox.length ? queue->outbox.length - (size_t)skipped : 0;
    const size_t length = rest < most ? rest : most;
    out = bs_put(out, queue->received, 4);
    out = bs_put(out, queue->forgotten + (uint32_t)queue->outbox.length, 4);
    out = bs_put(out, queue->running, 1);
    bs_box_copy(&queue->outbox, (size_t)skipped, out, length);
    return out + length;
}

bs_status bs_block(bs_device *device, const uint8_t *body, size_t length, uint8_t **out)
{
    bs_queue *const queue = &device->queue;
    if (!(bs_abilities(device) & BS_BLOCKS))
        return BS_UNSUPPORTED;
    if (length < BLOCK_SIZE)
        return BS_MALFORMED;
    const uint32_t taken = bs_get(body + 4, 4), skipped = bs_get(body + 8, 4) - taken;
    const uint32_t most = bs_get(body + 12, 2);
    if (most + BS_HEADER + BS_PROGRESS + STANDING_SIZE + BS_CRC > device->about->max_frame ||
        skipped > UINT32_MAX / 2)
        return BS_MALFORMED;
    if (!queue->opened || bs_get(body, 4) != queue->origin)
        return BS_NO_QUEUE;
    if (taken - queue->forgotten > queue->outbox.length)
        return BS_OUT_OF_ORDER;
    bs_box_free(&queue->outbox, (size_t)(taken - queue->forgotten));
    queue->forgotten = taken;
    const bs_status status = add(queue, bs_get(body + 14, 4), body + BLOCK_SIZE, length - BLOCK_SIZE);
    bs_switch_ready(device);
    bs_step(device, false); /* The next beam need not wait for the reply's CRC. */
    *out = answer(queue, skipped, (size_t)most, *out);
    return status;
}

bs_status bs_clock(const bs_device *device, size_t length, uint8_t **out)
{
    if (!(bs_abilities(device) & BS_TIMED))
        return BS_UNSUPPORTED;
    if (length != 0)
        return BS_MALFORMED;
    *out = bs_put(*out, device->extras->clock_us(), 4);
    return BS_OK;
}
