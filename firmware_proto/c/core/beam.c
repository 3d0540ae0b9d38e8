#include "beam.h"

#include "readback.h"
#include "switching.h"

enum { STAGE = 0x01, RAMP = 0x02, COMMIT = 0x04, READ = 0x08, ALL_STEPS = 0x1F };
enum { LEAD_SIZE = 5, COMMIT_SIZE = 12, READ_SIZE = 7, RAMP_SIZE = 8, OFFSET_SIZE = 4 };

/* The fields of a step that is absent are 0. */
typedef struct {
    uint8_t steps, parts;
    uint32_t number, read_offset, read_length, x, y, stage_offset, stage_length;
    const uint8_t *stage_bytes;
} beam_request;

static bool parse(beam_request *request, const uint8_t *body, size_t length)
{
    if (length < LEAD_SIZE)
        return false;
    const uint8_t steps = body[0];
    const size_t read_at = LEAD_SIZE + ((steps & COMMIT) ? COMMIT_SIZE : 0u);
    const size_t codes_at = read_at + ((steps & READ) ? READ_SIZE : 0u);
    if (steps > ALL_STEPS || ((steps & STAGE) && (steps & RAMP)))
        return false;
    if ((steps & STAGE) ? length < codes_at + OFFSET_SIZE
                        : length != codes_at + ((steps & RAMP) ? RAMP_SIZE : 0u))
        return false;
    request->steps = steps;
    request->number = bs_get(body + 1, 4);
    if (steps & READ) {
        request->parts = body[read_at];
        request->read_offset = bs_get(body + read_at + 1, 4);
        request->read_length = bs_get(body + read_at + 5, 2);
    }
    if (steps & RAMP) {
        request->x = bs_get(body + codes_at, 4);
        request->y = bs_get(body + codes_at + 4, 4);
    }
    if (steps & STAGE) {
        request->stage_offset = bs_get(body + codes_at, OFFSET_SIZE);
        request->stage_bytes = body + codes_at + OFFSET_SIZE;
        request->stage_length = (uint32_t)(length - codes_at - OFFSET_SIZE);
    }
    return true;
}

/* Not offset + length <= size, which can wrap. */
static bool fits(uint32_t offset, uint32_t length, uint32_t size)
{
    return offset <= size && length <= size - offset;
}

/* The refusals that come before anything changes. */
static bs_status check(const bs_device *device, const beam_request *request)
{
    if (!bs_offers_parts(device, request->parts) || ((request->steps & RAMP) && bs_has_planes(device->extras)))
        return BS_UNSUPPORTED;
    if (!fits(request->stage_offset, request->stage_length, (uint32_t)device->beam_size) ||
        !fits(request->read_offset, request->read_length, bs_readback_size(device, request->parts)) ||
        !fits(BS_HEADER + BS_PROGRESS + BS_CRC, request->read_length, device->about->max_frame))
        return BS_MALFORMED;
    if ((request->steps & COMMIT) && device->tripped)
        return BS_FAULTED;
    return (uint32_t)(request->number - device->committed) > 1 ? BS_OUT_OF_ORDER : BS_OK;
}

static bs_status advance(bs_device *device, const beam_request *request)
{
    const size_t size = device->beam_size;
    if (request->steps & (STAGE | RAMP | COMMIT))
        bs_stop_queue(device);
    if (request->steps & STAGE) {
        if (request->stage_offset > device->staged)
            return BS_INCOMPLETE;
        bs_copy(device->staging + request->stage_offset, request->stage_bytes,
                (size_t)request->stage_length);
        device->staged = (size_t)(request->stage_offset + request->stage_length);
    }
    if (request->steps & RAMP) {
        bs_pack_ramp(device->about, device->staging, request->x, request->y);
        device->staged = size;
    }
    if (request->steps & COMMIT) {
        if (device->staged != size)
            return BS_INCOMPLETE;
        bs_radiate(device->about, device->extras, device->staging);
        bs_note_held(device, device->staging);
        device->committed = request->number;
        device->staged = 0;
    }
    return BS_OK;
}

static uint8_t *read_back(bs_device *device, const beam_request *request, uint8_t *out)
{
    bs_box piece = {.bytes = out, .capacity = (size_t)request->read_length};
    /* A queued beam must not switch in the middle of a measurement. */
    bs_collect(device, (request->parts & BS_MEASURED) != 0);
    bs_read_back(device, request->parts, request->read_offset, piece.capacity, &piece);
    return out + piece.length;
}

bs_status bs_beam(bs_device *device, const uint8_t *body, size_t length, uint8_t **out)
{
    beam_request request = {0};
    if (!parse(&request, body, length))
        return BS_MALFORMED;
    bs_status status = check(device, &request);
    if (status == BS_OK && request.number != device->committed)
        status = advance(device, &request);
    if (status != BS_OK || !(request.steps & READ))
        return status;
    if (request.number != device->committed)
        return BS_OUT_OF_ORDER;
    *out = read_back(device, &request, *out);
    return BS_OK;
}
