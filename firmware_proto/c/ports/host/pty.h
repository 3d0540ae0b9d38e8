/* A pseudo-terminal that stands in for a board's serial port, and the wall clock. POSIX only. */
#ifndef BS_PTY_H
#define BS_PTY_H

#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

/* Opens it and prints "listening on PATH", or exits 3. */
void pty_open(void);

/* The next byte, or -1 if none has come. */
int pty_read(void);

/* Bytes are gathered until pty_wait. What nobody reads is lost, as on a wire. */
void pty_write(uint8_t byte);

/* Sends what was gathered, then waits up to this long for a byte. */
void pty_wait(int timeout_ms);

uint64_t wall_ms(void);

/* A file that is written line by line, or exits 2. */
FILE *open_log(const char *path);

#endif
