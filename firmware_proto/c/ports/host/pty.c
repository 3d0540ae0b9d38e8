#define _XOPEN_SOURCE 700
#include "pty.h"

#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/select.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

enum { STALL_MS = 100 };

static int master;
static uint8_t incoming[4096], outgoing[4096];
static size_t received, taken, gathered;

static void require(int ok, const char *what, int status)
{
    if (!ok) {
        perror(what);
        exit(status);
    }
}

void pty_open(void)
{
    struct termios mode;
    master = posix_openpt(O_RDWR | O_NOCTTY);
    require(master >= 0 && grantpt(master) == 0 && unlockpt(master) == 0, "no pty", 3);
    /* Kept open, so that the line does not hang up between one host and the next. */
    const int slave = open(ptsname(master), O_RDWR | O_NOCTTY);
    require(slave >= 0 && tcgetattr(slave, &mode) == 0, "no pty", 3);
    mode.c_iflag = mode.c_oflag = mode.c_lflag = 0;
    require(tcsetattr(slave, TCSANOW, &mode) == 0, "no raw pty", 3);
    require(fcntl(master, F_SETFL, O_NONBLOCK) == 0, "no raw pty", 3);
    printf("listening on %s\n", ptsname(master));
    fflush(stdout);
}

static int has_room(int timeout_ms)
{
    struct pollfd line = {.fd = master, .events = POLLOUT};
    return poll(&line, 1, timeout_ms) > 0;
}

static void flush(void)
{
    static int stalled;
    for (size_t sent = 0; sent < gathered;) {
        const int room = has_room(stalled ? 0 : STALL_MS);
        const ssize_t count = room ? write(master, outgoing + sent, gathered - sent) : 0;
        stalled = count <= 0;
        if (stalled)
            break;
        sent += (size_t)count;
    }
    gathered = 0;
}

int pty_read(void)
{
    if (taken == received) {
        flush();
        const ssize_t count = read(master, incoming, sizeof incoming);
        if (count <= 0)
            return -1;
        received = (size_t)count;
        taken = 0;
    }
    return incoming[taken++];
}

void pty_write(uint8_t byte)
{
    outgoing[gathered++] = byte;
    if (gathered == sizeof outgoing)
        flush();
}

void pty_wait(uint32_t timeout_us, bool or_for_a_byte)
{
    fd_set line;
    flush();
    if (or_for_a_byte && taken < received)
        return;
    FD_ZERO(&line);
    if (or_for_a_byte)
        FD_SET(master, &line);
    select(master + 1, &line, NULL, NULL, &(struct timeval){.tv_usec = timeout_us});
}

uint64_t wall_us(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000 + (uint64_t)now.tv_nsec / 1000;
}

FILE *open_log(const char *path)
{
    FILE *const file = fopen(path, "w");
    require(file != NULL, path, 2);
    setvbuf(file, NULL, _IOLBF, BUFSIZ);
    return file;
}
