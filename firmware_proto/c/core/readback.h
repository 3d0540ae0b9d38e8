/* What the device offers, and its readback of the beam that the shifters hold. */
#ifndef BS_READBACK_H
#define BS_READBACK_H

#include "device.h"

enum { BS_CODES = 0x01, BS_CHECK = 0x02, BS_MEASURED = BS_PHASES | BS_AMPLITUDES | BS_POWER };
enum { BS_RAMP = 0x100, BS_WATCHDOG = 0x200, BS_BLOCKS = 0x800, BS_TIMED = 0x1000 };

uint16_t bs_abilities(const bs_device *device);
bool bs_offers_parts(const bs_device *device, uint8_t parts);
uint32_t bs_readback_size(const bs_device *device, uint8_t parts);

/* Adds that piece of the readback to `out`. One measurement serves all the pieces of the same
 * parts, until `device->measured` is cleared. */
void bs_read_back(bs_device *device, uint8_t parts, uint32_t offset, size_t length, bs_box *out);

/* Remembers, for readback, a beam that has been latched. */
void bs_note_held(bs_device *device, const uint8_t *beam);

#endif
