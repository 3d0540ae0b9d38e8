/* The queue at work: it turns the entries of the inbox into beams, and those into reports. */
#ifndef BS_SWITCHING_H
#define BS_SWITCHING_H

#include "device.h"

enum { BS_FORM_RAMPS = 0x01, BS_FORM_TIMED = 0x02, BS_FORM_LABELS = 0x04 };
enum { BS_WORDS_SIZE = 8 }; /* a ramp's x and y */

/* Both an entry and a report begin with one byte and, in a timed queue, a time. */
uint8_t bs_head_size(uint8_t form);

/* Whether one count or time is past another, across the wrap. */
bool bs_ahead(uint32_t one, uint32_t other);

/* Lets time pass, and takes the oldest entry as far as it can go. True if that finished it.
 * Without `catch_up`, it makes no start on an entry whose time has already come. */
bool bs_step(bs_device *device, bool catch_up);

/* Switches every entry that is ready now. Those that fall due meanwhile are left. */
void bs_switch_ready(bs_device *device);

/* Brings the held beam up to date with the alarm. With `still`, the shifters then stay as they are
 * until the next bs_step. */
void bs_collect(bs_device *device, bool still);

void bs_stop_queue(bs_device *device);

#endif
