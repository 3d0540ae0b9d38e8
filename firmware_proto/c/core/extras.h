/* What a port may supply beyond hardware.h. Whatever it leaves 0 is not offered to the host.
 * The core calls these hooks only from the functions of device.h. */
#ifndef BS_EXTRAS_H
#define BS_EXTRAS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* The abilities that a port declares for itself. */
enum { BS_PHASES = 0x04, BS_AMPLITUDES = 0x08, BS_POWER = 0x10, BS_MEMORYLESS = 0x4000 };
#define BS_SIMULATED 0x8000u /* too large for an enum where int has 16 bits */

#define BS_BOARD(k) ((k) % 127 + 1)

typedef struct {
    /* Under 2^31 bytes for the queue's inbox and outbox. They give the ability BLOCKS. */
    uint8_t *queue_memory;
    size_t queue_size;

    /* Microseconds from any start, mod 2^32. With a queue, it gives the ability TIMED. */
    uint32_t (*clock_us)(void);

    /* An alarm, which latches from an interrupt the codes that were loaded ahead of time.
     *
     * After `arm`, latch once when the clock reaches `due_us`, and before returning if it already
     * has. Do not latch at all if the clock is by then more than `spare_us` past `due_us`.
     *
     * One `disarm` follows each `arm`, and nothing may latch after it. If the alarm did latch, store
     * the clock's reading at the latch, wait until the shifters have settled, and give true. */
    void (*arm)(uint32_t due_us, uint32_t spare_us);
    bool (*disarm)(uint32_t *latched_us);

    /* A sum of the abilities above. The first three need the two hooks below. */
    uint16_t abilities;

    /* Measure that sum of BS_PHASES, BS_AMPLITUDES and BS_POWER now, and keep the results. */
    void (*measure)(uint8_t parts);

    /* One kept result, in the units of docs/protocol.md. For BS_POWER the element is 0. */
    int32_t (*result)(uint8_t part, uint32_t element);

    /* An attenuator behind each element, and delay lines in front of subarrays. Their codes come to
     * bs_hw_set_code as further channels: after the shifters' the attenuators', and then the lines'.
     * Such a bank needs BS_MEMORY_WITH, and takes no ramps. */
    uint8_t attenuator_bits, delay_bits;
    uint32_t delay_lines;

    /* For one board of a face: BS_BOARD(k), where k counts the rig's boards from 0. A host then
     * refuses it on another board's link. */
    uint8_t board;
} bs_extras;

#endif
