/* The two timeouts that end a session: the lease and the watchdog. */
#ifndef BS_LEASE_H
#define BS_LEASE_H

#include "device.h"

/* Reads the time in ms. The watchdog may trip, and the lease may end. */
void bs_pass_time(bs_device *device);

/* Starts both timeouts again. */
void bs_renew(bs_device *device);

void bs_end_session(bs_device *device);

/* A time for which the session is sure to last, counted from the last bs_pass_time. */
uint32_t bs_life_us(const bs_device *device);

#endif
