#include "readback.h"

uint16_t bs_abilities(const bs_device *device)
{
    const bs_extras *const extras = device->extras;
    uint16_t abilities = BS_CODES | BS_CHECK | BS_WATCHDOG;
    if (!bs_has_planes(extras))
        abilities |= BS_RAMP;
    if (extras == NULL)
        return abilities;
    if (extras->queue_size > 0)
        abilities |= extras->clock_us != NULL ? BS_BLOCKS | BS_TIMED : BS_BLOCKS;
    return abilities | extras->abilities;
}

bool bs_offers_parts(const bs_device *device, uint8_t parts)
{
    return (parts & ~(bs_abilities(device) & (BS_CODES | BS_CHECK | BS_MEASURED))) == 0;
}

static uint32_t part_size(const bs_device *device, uint8_t part)
{
    if (part == BS_CODES)
        return (uint32_t)device->beam_size;
    return part == BS_CHECK || part == BS_POWER ? 4 : 2 * device->about->nx * device->about->ny;
}

uint32_t bs_readback_size(const bs_device *device, uint8_t parts)
{
    uint32_t size = 0;
    for (uint8_t part = BS_CODES; part <= BS_POWER; part = (uint8_t)(part << 1))
        size += (parts & part) ? part_size(device, part) : 0;
    return size;
}

/* A part is a row of integers, and a piece may begin or end inside one. */
static void read_part(const bs_device *device, uint8_t part, uint32_t at, size_t length, bs_box *out)
{
    const uint8_t last_byte = part == BS_CODES ? 0 : part == BS_CHECK || part == BS_POWER ? 3 : 1;
    while (length > 0) {
        const uint8_t skipped = (uint8_t)(at & last_byte), rest = (uint8_t)(last_byte + 1 - skipped);
        const uint8_t size = (uint8_t)(length < rest ? length : rest);
        uint32_t value;
        if (part == BS_CODES)
            value = device->held[at];
        else if (part == BS_CHECK)
            value = bs_crc32(device->held, device->beam_size);
        else
            value = (uint32_t)device->extras->result(part, part == BS_POWER ? 0 : at / 2);
        bs_box_put(out, value >> 8 * skipped, size);
        at += size;
        length -= size;
    }
}

void bs_read_back(bs_device *device, uint8_t parts, uint32_t offset, size_t length, bs_box *out)
{
    if (parts != device->measured && (parts & BS_MEASURED))
        device->extras->measure(parts & BS_MEASURED);
    device->measured = parts;
    for (uint8_t part = BS_CODES; part <= BS_POWER && length > 0; part = (uint8_t)(part << 1)) {
        const uint32_t size = (parts & part) ? part_size(device, part) : 0;
        if (offset >= size) {
            offset -= size;
            continue;
        }
        const size_t piece = length < size - offset ? length : (size_t)(size - offset);
        read_part(device, part, offset, piece, out);
        offset = 0;
        length -= piece;
    }
}

void bs_note_held(bs_device *device, const uint8_t *beam)
{
    bs_copy(device->held, beam, device->beam_size);
    device->measured = 0;
}
