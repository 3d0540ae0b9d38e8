/* All that a port must supply. The core calls these only from the functions of device.h. */
#ifndef BS_HARDWARE_H
#define BS_HARDWARE_H

#include <stdint.h>

/* The next byte from the host, or -1 at once if there is none. */
int bs_hw_read(void);

/* Send a byte to the host. It may wait for room, but not for ever. */
void bs_hw_write(uint8_t byte);

/* Load a code without moving the beam. Every channel is set before each latch, from the last down
 * to 0, so that channel 0 ends in the nearest register of a chain. A queued beam that is then stopped
 * or dropped is loaded and never latched. */
void bs_hw_set_code(uint32_t channel, uint16_t code);

/* Switch all shifters together, and return when they have settled. */
void bs_hw_latch(void);

/* Milliseconds from any start, mod 2^32. */
uint32_t bs_hw_tick(void);

#endif
