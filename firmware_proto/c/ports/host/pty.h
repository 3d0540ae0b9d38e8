/* A pseudo-terminal that stands in for a board's serial port, and the wall clock. POSIX only. */
#ifndef BS_PTY_H
#define BS_PTY_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

/* Opens it and prints "listening on PATH", or exits 3. */
void pty_open(void);

/* The next byte, or -1 if none has come. */
int pty_read(void);

/* Bytes are gathered until pty_wait, or until pty_read runs dry.
 * What nobody reads is lost, as on a wire. */
void pty_write(uint8_t byte);

/* Sends what was gathered, then waits this long, which must be under a second. */
void pty_wait(uint32_t timeout_us, bool or_for_a_byte);

uint64_t wall_us(void);

/* A file that is written line by line, or exits 2. */
FILE *open_log(const char *path);

#endif
