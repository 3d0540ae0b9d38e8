#include "switching.h"

#include "hardware.h"
#include "lease.h"
#include "readback.h"

enum { MARK_READ = 0x08, TIME_SIZE = 4 };

uint8_t bs_head_size(uint8_t form) { return (form & BS_FORM_TIMED) ? 1 + TIME_SIZE : 1; }
bool bs_ahead(uint32_t one, uint32_t other) { return one - other - 1 < UINT32_MAX / 2; }

static bool timed(const bs_queue *queue) { return (queue->form & BS_FORM_TIMED) != 0; }
static bool has_alarm(const bs_device *device) { return timed(&device->queue) && device->extras->arm != NULL; }

/* In a queue that is not timed, the clock and every entry's time are 0. */
static uint32_t now(const bs_device *device) { return timed(&device->queue) ? device->extras->clock_us() : 0; }

/* Finds whether the oldest entry waits for nothing but its time. Once true, that stays true. */
static bool has_next(bs_queue *queue)
{
    if (queue->next == BS_NONE && queue->running && queue->inbox.length >= queue->entry_size) {
        uint8_t head[1 + TIME_SIZE] = {0};
        const uint8_t head_size = bs_head_size(queue->form);
        bs_box_copy(&queue->inbox, 0, head, head_size);
        queue->reads = (head[0] & MARK_READ) != 0;
        queue->due_us = bs_get(head + 1, TIME_SIZE);
        if (bs_box_room(&queue->outbox) >= head_size + (queue->reads ? queue->readback_size : 0))
            queue->next = BS_FOUND;
    }
    return queue->next != BS_NONE;
}

/* The staging area is free while a queue runs, since a BEAM that stages stops the queue first. */
static void load(bs_device *device)
{
    bs_queue *const queue = &device->queue;
    if (queue->form & BS_FORM_RAMPS) {
        uint8_t words[BS_WORDS_SIZE];
        bs_box_copy(&queue->inbox, queue->entry_size - sizeof words, words, sizeof words);
        bs_pack_ramp(device->about, device->staging, bs_get(words, 4), bs_get(words + 4, 4));
    } else {
        const size_t size = device->beam_size;
        bs_box_copy(&queue->inbox, queue->entry_size - size, device->staging, size);
    }
    bs_load(device->about, device->extras, device->staging);
    queue->next = BS_LOADED;
}

static void report(bs_device *device, bool switched, uint32_t when_us)
{
    bs_queue *const queue = &device->queue;
    bs_box_put(&queue->outbox, switched, 1);
    if (timed(queue))
        bs_box_put(&queue->outbox, when_us, TIME_SIZE);
    if (switched) {
        bs_note_held(device, device->staging);
        if (queue->reads)
            bs_read_back(device, queue->parts, 0, queue->readback_size, &queue->outbox);
        device->measured = 0;
    } else if (queue->reads) {
        for (size_t i = 0; i < queue->readback_size; i++)
            bs_box_put(&queue->outbox, 0, 1);
    }
    bs_box_free(&queue->inbox, queue->entry_size);
    queue->next = BS_NONE;
}

/* Takes the entry back from the alarm. True if the alarm had latched it. */
static bool recall(bs_device *device)
{
    uint32_t latched_us = 0;
    device->queue.next = BS_LOADED;
    if (!device->extras->disarm(&latched_us))
        return false;
    report(device, true, latched_us);
    return true;
}

/* The alarm gets no leave to latch after the session might have ended, so it is safe however long
 * the main loop is held up. */
static bool arm(bs_device *device, uint32_t now_us)
{
    bs_queue *const queue = &device->queue;
    const uint32_t life_us = bs_life_us(device);
    const bool early = bs_ahead(queue->due_us, now_us);
    if (early && queue->due_us - now_us > life_us)
        return false;
    const uint32_t spare_us = now_us + life_us - queue->due_us;
    queue->next = BS_ARMED;
    device->extras->arm(queue->due_us, spare_us < queue->drop_us ? spare_us : queue->drop_us);
    return !early && recall(device);
}

bool bs_step(bs_device *device, bool catch_up)
{
    bs_queue *const queue = &device->queue;
    for (;;) {
        /* In this order, a delay between the two readings can only make `arm` more careful. */
        const uint32_t now_us = has_next(queue) ? now(device) : 0;
        bs_pass_time(device);
        if (queue->next == BS_NONE)
            return false;
        const bool early = bs_ahead(queue->due_us, now_us);
        if (queue->next == BS_ARMED) {
            if (early)
                return false;
            if (recall(device))
                return true;
        } else if (!early && now_us - queue->due_us > queue->drop_us) {
            report(device, false, now_us);
            return true;
        } else if (queue->next == BS_FOUND) {
            if (early ? !has_alarm(device) : !catch_up)
                return false;
            load(device);
        } else if (has_alarm(device)) {
            return arm(device, now_us);
        } else {
            bs_hw_latch();
            report(device, true, now(device));
            return true;
        }
    }
}

void bs_switch_ready(bs_device *device)
{
    const uint32_t until_us = now(device);
    while (has_next(&device->queue) && !bs_ahead(device->queue.due_us, until_us))
        bs_step(device, true);
}

void bs_collect(bs_device *device, bool still)
{
    if (device->queue.next == BS_ARMED && (still || !bs_ahead(device->queue.due_us, now(device))))
        recall(device);
}

void bs_stop_queue(bs_device *device)
{
    bs_collect(device, true);
    device->queue.running = false;
    device->queue.next = BS_NONE;
    device->queue.inbox.length = 0;
}

uint32_t bs_idle_us(bs_device *device)
{
    if (!has_next(&device->queue))
        return UINT32_MAX;
    const uint32_t now_us = now(device);
    return bs_ahead(device->queue.due_us, now_us) ? device->queue.due_us - now_us : 0;
}
