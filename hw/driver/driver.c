/* ${mark} */
#include "${driver_header}"

#include "${register_header}"

#define READ(name) device->read(device->bus, ${CORE}_##name##_OFFSET)
#define WRITE(name, value) device->write(device->bus, ${CORE}_##name##_OFFSET, value)
#define FIELD(word, name) (((word) & ${CORE}_##name##_MASK) >> ${CORE}_##name##_SHIFT)

static uint32_t read_memory(void *base, uint32_t offset) {
    return ((volatile uint32_t *)base)[offset / 4];
}

static void write_memory(void *base, uint32_t offset, uint32_t value) {
    ((volatile uint32_t *)base)[offset / 4] = value;
}

${core}_device ${core}_at(uintptr_t base) {
    ${core}_device device;
    device.read = read_memory;
    device.write = write_memory;
    device.bus = (void *)base;
    return device;
}

int ${core}_probe(const ${core}_device *device) {
#define IS_OURS(name) (READ(name) == ${CORE}_##name##_RESET)
    if (IS_OURS(ID) && IS_OURS(FORMAT) && IS_OURS(NAME0) && IS_OURS(NAME1) && IS_OURS(NAME2))
        return 0;
    return ${CORE}_NO_CORE;
}

${core}_settings ${core}_defaults(void) {
    ${core}_settings settings;
${defaults}
    return settings;
}

int ${core}_apply(const ${core}_device *device, const ${core}_settings *settings) {
    uint32_t control;
${checks}
    control = READ(CONTROL) & ~(${CORE}_CONTROL_HOLD_MASK | ${CORE}_CONTROL_BYPASS_MASK);
    if (settings->bypass) control |= ${CORE}_CONTROL_BYPASS_MASK;
    WRITE(CONTROL, control | ${CORE}_CONTROL_HOLD_MASK);
${writes}
    WRITE(CONTROL, control);
    return 0;
}

int ${core}_set_up(const ${core}_device *device, const ${core}_settings *settings,
                  uint32_t interrupts) {
    int result = ${core}_probe(device);
    if (result == 0) result = ${core}_apply(device, settings);
    if (result == 0) {
        WRITE(STATUS, 0xFFFFFFFFu);
        WRITE(INTERRUPTS, interrupts);
    }
    return result;
}

uint32_t ${core}_service(const ${core}_device *device) {
    const uint32_t status = READ(STATUS);
    WRITE(STATUS, status);
    return status;
}
${count_bodies}
//@if has.state or has.learnt
void ${core}_freeze(const ${core}_device *device, int frozen) {
    const uint32_t others = READ(CONTROL) & ~${CORE}_CONTROL_FREEZE_MASK;
    WRITE(CONTROL, frozen ? others | ${CORE}_CONTROL_FREEZE_MASK : others);
}

//@endif
//@if has.state
uint32_t ${core}_measured(const ${core}_device *device) { return READ(${STATE}); }

void ${core}_take_measured(const ${core}_device *device, ${core}_settings *settings) {
${measurements}
}

//@endif
//@if has.table or has.queue or has.learnt
/* The table's order: by row, with a whole row first in it, and columns last. */
static uint32_t order_of(${core}_defect defect) {
    return (uint32_t)defect.y << 16 | (uint16_t)(defect.x + 1u);
}

//@endif
//@if has.table or has.learnt
static void sort(${core}_defect *defects, size_t count) {
    size_t gap, n, place;
    for (gap = count; gap > 1;) {
        gap = gap < 5 ? 1 : gap / 7 * 3 + 1;
        for (n = gap; n < count; n++) {
            const ${core}_defect held = defects[n];
            for (place = n; place >= gap && order_of(defects[place - gap]) > order_of(held);
                 place -= gap)
                defects[place] = defects[place - gap];
            defects[place] = held;
        }
    }
}

/* An entry covers four pixels side by side, or a whole row. Moves `n` past those that it has. */
static uint32_t next_entry(const ${core}_defect *defects, size_t count, size_t *n) {
    const ${core}_defect first = defects[*n];
    const int is_row = first.x == ${CORE}_ALL;
    uint32_t bad = 0;
    for (; *n < count && defects[*n].y == first.y; ++*n) {
        if (!is_row && defects[*n].x / 4 != first.x / 4) break;
        bad |= (uint32_t)(first.x / 4) << 4 | 1u << defects[*n].x % 4;
    }
    return (uint32_t)first.y << 16 | (is_row ? 0 : bad);
}

//@endif
//@if has.learnt
long ${core}_read_learnt(const ${core}_device *device, ${core}_defect *defects, size_t room) {
    size_t count = 0;
    uint32_t left, entry, x;
    WRITE(LEARNT_CONTROL, ${CORE}_LEARNT_CONTROL_PAUSE_MASK);
    for (left = FIELD(READ(LEARNT_STATUS), LEARNT_STATUS_ENTRIES); left > 0; left--)
        for (entry = READ(LEARNT_ENTRY), x = 0; x < 4; x++)
            if (entry >> x & 1u && count++ < room) {
                defects[count - 1].x = (uint16_t)((entry >> 4 & 0xFFFu) * 4 + x);
                defects[count - 1].y = (uint16_t)(entry >> 16);
                defects[count - 1].frames = 0;
            }
    WRITE(LEARNT_CONTROL, ${CORE}_LEARNT_CONTROL_RESUME_MASK);
    return count > room ? ${CORE}_TOO_MANY : (long)count;
}

int ${core}_load_learnt(const ${core}_device *device, ${core}_defect *defects, size_t count) {
    const uint32_t width = READ(FRAME_WIDTH), height = READ(FRAME_HEIGHT);
    size_t n, entries = 0;
    for (n = 0; n < count; n++)
        if (defects[n].x >= width || defects[n].y >= height) return ${CORE}_OUT_OF_RANGE;
    sort(defects, count);
    for (n = 0; n < count; entries++) next_entry(defects, count, &n);
    if (entries > FIELD(READ(LEARNT_STATUS), LEARNT_STATUS_CAPACITY)) return ${CORE}_TOO_MANY;
    WRITE(LEARNT_CONTROL, ${CORE}_LEARNT_CONTROL_PAUSE_MASK);
    for (n = 0; n < count;) WRITE(LEARNT_LOAD, next_entry(defects, count, &n));
    WRITE(LEARNT_CONTROL, ${CORE}_LEARNT_CONTROL_REPLACE_MASK);
    return 0;
}

//@endif
//@if has.table
int ${core}_load_defects(const ${core}_device *device, ${core}_defect *defects, size_t count) {
    const uint32_t width = FIELD(READ(FORMAT), FORMAT_MAX_WIDTH);
    size_t n, entries = 0;
    for (n = 0; n < count; n++)
        if (defects[n].x == ${CORE}_ALL ? defects[n].y == ${CORE}_ALL : defects[n].x >= width)
            return ${CORE}_OUT_OF_RANGE;
    sort(defects, count);
    /* Columns take no room. To begin at all would drop a table that is waiting for its frame. */
    for (n = 0; n < count;) entries += next_entry(defects, count, &n) >> 16 != ${CORE}_ALL;
    if (entries > FIELD(READ(DEFECT_STATUS), DEFECT_STATUS_ROOM)) return ${CORE}_TOO_MANY;
    WRITE(DEFECT_CONTROL, ${CORE}_DEFECT_CONTROL_BEGIN_MASK);
    for (n = 0; n < count;) WRITE(DEFECT_ENTRY, next_entry(defects, count, &n));
    WRITE(DEFECT_CONTROL, ${CORE}_DEFECT_CONTROL_COMMIT_MASK);
    return READ(DEFECT_STATUS) & ${CORE}_DEFECT_STATUS_REFUSED_MASK ? ${CORE}_TOO_MANY : 0;
}

//@endif
//@if has.queue
/* Returns 0 if there is no room. */
static int count_one(${core}_defect seen, ${core}_defect *defects, size_t *count, size_t room) {
    size_t low = 0, high = *count;
    while (low < high) {
        const size_t middle = low + (high - low) / 2;
        if (order_of(defects[middle]) < order_of(seen))
            low = middle + 1;
        else
            high = middle;
    }
    if (low < *count && order_of(defects[low]) == order_of(seen)) {
        if (defects[low].frames < 0xFFFFu) defects[low].frames++;
        return 1;
    }
    if (*count >= room) return 0;
    for (high = (*count)++; high > low; high--) defects[high] = defects[high - 1];
    defects[low] = seen;
    return 1;
}

long ${core}_capture(const ${core}_device *device, ${core}_wait *wait, ${core}_defect *defects,
                    size_t count, size_t room) {
    int is_wanted, fits = 1;
    uint32_t status = 0;
    /* So that a bus which reads as zero cannot hold this up for ever. */
    uint32_t left = READ(FRAME_WIDTH) * READ(FRAME_HEIGHT) + 0x10000u;
    /* The first round clears out what an earlier capture may have left. */
    for (is_wanted = 0; is_wanted <= 1; is_wanted++) {
        if (is_wanted) WRITE(CAPTURE, 1);
        for (;;) {
            uint32_t place;
            status = READ(CAPTURE_STATUS);
            while (place = READ(CORRECTION), FIELD(place, CORRECTION_Y) != ${CORE}_ALL) {
                ${core}_defect seen;
                seen.x = (uint16_t)FIELD(place, CORRECTION_X);
                seen.y = (uint16_t)FIELD(place, CORRECTION_Y);
                seen.frames = 1;
                if (is_wanted && !count_one(seen, defects, &count, room)) fits = 0;
                if (--left == 0) return ${CORE}_NO_CORE;
            }
            if (!FIELD(status, CAPTURE_STATUS_CAPTURING)) break;
            if (!wait(device->bus)) return ${CORE}_GAVE_UP;
        }
    }
    return fits && !FIELD(status, CAPTURE_STATUS_DROPPED) ? (long)count : ${CORE}_TOO_MANY;
}

//@endif
//@if has.table and has.queue
long ${core}_calibrate(const ${core}_device *device, ${core}_wait *wait, ${core}_defect *defects,
                      size_t room, unsigned frames, unsigned least) {
    long count = ${core}_load_defects(device, defects, 0), n, kept = 0;
    /* The frame that is on its way out may still have the old table. */
    while (count == 0 && READ(DEFECT_STATUS) & ${CORE}_DEFECT_STATUS_PENDING_MASK)
        if (!wait(device->bus)) count = ${CORE}_GAVE_UP;
    for (; frames > 0 && count >= 0; frames--)
        count = ${core}_capture(device, wait, defects, (size_t)count, room);
    if (count < 0) return count;
    for (n = 0; n < count; n++)
        if (defects[n].frames >= least) defects[kept++] = defects[n];
    n = ${core}_load_defects(device, defects, (size_t)kept);
    return n < 0 ? n : kept;
}
//@endif
