/* From reset to main, with no C library. board.ld puts the first stack pointer before `vectors`. */
#include <stddef.h>
#include <stdint.h>

extern uint8_t data_image[], data_start[], data_end[], bss_start[], bss_end[];

int main(void);
void reset(void);
void on_tick(void);
void on_byte(void);

/* The compiler calls these two for structures. */
void *memset(void *to, int byte, size_t length)
{
    for (size_t i = 0; i < length; i++)
        ((uint8_t *)to)[i] = (uint8_t)byte;
    return to;
}

void *memcpy(void *to, const void *from, size_t length)
{
    for (size_t i = 0; i < length; i++)
        ((uint8_t *)to)[i] = ((const uint8_t *)from)[i]; /* cppcheck-suppress useStandardLibrary */
    return to;
}

static void halt(void)
{
    for (;;) {
    }
}

void reset(void)
{
    memcpy(data_start, data_image, (uintptr_t)data_end - (uintptr_t)data_start);
    memset(bss_start, 0, (uintptr_t)bss_end - (uintptr_t)bss_start);
    main();
}

/* Reset, NMI and hard fault; then SysTick, and interrupt 0. */
__attribute__((section(".vectors"), used)) static void (*const vectors[])(void) = {
    reset, halt, halt, [14] = on_tick, on_byte,
};
