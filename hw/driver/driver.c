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
/* One axis of a view. A length of 0 shows everything as it is. */
typedef struct {
    uint32_t start, length, is_reversed;
} axis;
static const axis whole[2] = {{0, 0, 0}, {0, 0, 0}};
#define HIDDEN 0x10000u

static uint32_t along(axis view, uint32_t place) {
    if (view.length == 0) return place;
    if (place - view.start >= view.length) return HIDDEN;
    return view.is_reversed ? view.start + view.length - 1 - place : place - view.start;
}

/* Where the core sees a defect. One that is out of view is at ALL, ALL. */
static ${core}_defect in_view(const axis *view, ${core}_defect defect) {
    const uint32_t x = defect.x == ${CORE}_ALL ? defect.x : along(view[0], defect.x);
    const uint32_t y = defect.y == ${CORE}_ALL ? defect.y : along(view[1], defect.y);
    defect.x = (uint16_t)((x | y) & HIDDEN ? ${CORE}_ALL : x);
    defect.y = (uint16_t)((x | y) & HIDDEN ? ${CORE}_ALL : y);
    return defect;
}

static void sort(const axis *view, ${core}_defect *defects, size_t count) {
    size_t gap, n, place;
    for (gap = count; gap > 1;) {
        gap = gap < 5 ? 1 : gap / 7 * 3 + 1;
        for (n = gap; n < count; n++) {
            const ${core}_defect held = defects[n];
            const uint32_t order = order_of(in_view(view, held));
            for (place = n; place >= gap && order_of(in_view(view, defects[place - gap])) > order;
                 place -= gap)
                defects[place] = defects[place - gap];
            defects[place] = held;
        }
    }
}

/* An entry covers four pixels side by side, or a whole row. Moves `n` past those that it has.
 * Those that are out of view make one entry of their own, NO_ENTRY. */
#define NO_ENTRY 0xFFFF0000u
static uint32_t next_entry(const axis *view, const ${core}_defect *defects, size_t count, size_t *n) {
    const ${core}_defect first = in_view(view, defects[*n]);
    const int is_row = first.x == ${CORE}_ALL;
    uint32_t bad = 0;
    for (; *n < count; ++*n) {
        const ${core}_defect next = in_view(view, defects[*n]);
        const int takes_row = is_row && first.y != ${CORE}_ALL;
        if (next.y != first.y || (!takes_row && next.x / 4 != first.x / 4)) break;
        bad |= (uint32_t)(first.x / 4) << 4 | 1u << next.x % 4;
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
    sort(whole, defects, count);
    for (n = 0; n < count; entries++) next_entry(whole, defects, count, &n);
    if (entries > FIELD(READ(LEARNT_STATUS), LEARNT_STATUS_CAPACITY)) return ${CORE}_TOO_MANY;
    WRITE(LEARNT_CONTROL, ${CORE}_LEARNT_CONTROL_PAUSE_MASK);
    for (n = 0; n < count;) WRITE(LEARNT_LOAD, next_entry(whole, defects, count, &n));
    WRITE(LEARNT_CONTROL, ${CORE}_LEARNT_CONTROL_REPLACE_MASK);
    return 0;
}

//@endif
//@if has.patterns
/* Writes, for each column or each row of the view, the patterns that it is in. */
static void write_patterns(const ${core}_device *device, const ${core}_map *map, axis view, int is_y) {
    const uint32_t end = view.length ? view.start + view.length : ${pattern_side}u;
    uint32_t place, patterns;
    size_t n;
    for (place = view.start; place < end; place++) {
        for (patterns = 0, n = 0; n < map->pattern_count; n++) {
            const ${core}_pattern *each = &map->patterns[n];
            const uint32_t first = is_y ? each->y : each->x, step = is_y ? each->y_step : each->x_step;
            if (place >= first && (place - first) % step == 0 &&
                (place - first) / step < (is_y ? each->rows : each->columns))
                patterns |= 1u << n;
        }
        if (patterns) WRITE(DEFECT_ENTRY, (is_y ? 0xFDu : 0xFEu) << 24 | along(view, place) << 8 | patterns);
    }
}

//@endif
//@if has.table
int ${core}_load_map(const ${core}_device *device, const ${core}_map *map, const ${core}_view *view) {
    const uint32_t width = FIELD(READ(FORMAT), FORMAT_MAX_WIDTH);
    ${core}_defect *defects = map->defects;
    const size_t count = map->count;
    size_t n, entries = 0;
    uint32_t entry;
    axis axes[2];
    axes[0] = axes[1] = whole[0];
    if (view) {
        if (!view->width || !view->height || view->width > width) return ${CORE}_OUT_OF_RANGE;
        axes[0].start = view->left, axes[0].length = view->width, axes[0].is_reversed = view->mirror;
        axes[1].start = view->top, axes[1].length = view->height, axes[1].is_reversed = view->flip;
    }
    for (n = 0; n < count; n++)
        if (defects[n].x == ${CORE}_ALL ? defects[n].y == ${CORE}_ALL : !view && defects[n].x >= width)
            return ${CORE}_OUT_OF_RANGE;
//@if has.patterns
    if (map->pattern_count > 8) return ${CORE}_TOO_MANY;
    for (n = 0; n < map->pattern_count; n++)
        if (!map->patterns[n].x_step || !map->patterns[n].y_step) return ${CORE}_OUT_OF_RANGE;
//@endif
    sort(axes, defects, count);
    /* Columns take no room. To begin at all would drop a table that is waiting for its frame. */
    for (n = 0; n < count;) entries += next_entry(axes, defects, count, &n) >> 16 != ${CORE}_ALL;
    if (entries > FIELD(READ(DEFECT_STATUS), DEFECT_STATUS_ROOM)) return ${CORE}_TOO_MANY;
    WRITE(DEFECT_CONTROL, ${CORE}_DEFECT_CONTROL_BEGIN_MASK);
    for (n = 0; n < count;)
        if ((entry = next_entry(axes, defects, count, &n)) != NO_ENTRY) WRITE(DEFECT_ENTRY, entry);
//@if has.patterns
    write_patterns(device, map, axes[0], 0);
    write_patterns(device, map, axes[1], 1);
//@endif
    WRITE(DEFECT_CONTROL, ${CORE}_DEFECT_CONTROL_COMMIT_MASK);
    return READ(DEFECT_STATUS) & ${CORE}_DEFECT_STATUS_REFUSED_MASK ? ${CORE}_TOO_MANY : 0;
}

int ${core}_load_defects(const ${core}_device *device, ${core}_defect *defects, size_t count) {
    ${core}_map map;
    map.defects = defects, map.count = count;
//@if has.patterns
    map.patterns = 0, map.pattern_count = 0;
//@endif
    return ${core}_load_map(device, &map, 0);
}

//@endif
//@if has.queue
/* A sorted list that has `room` for so many. */
typedef struct {
    ${core}_defect *defects;
    size_t count, room;
} tally;

/* Whether the list has a defect. `place` is where that is, or where it would go. */
static int find(const tally *list, uint32_t x, uint32_t y, size_t *place) {
    size_t low = 0, high = list->count;
    ${core}_defect wanted;
    wanted.x = (uint16_t)x, wanted.y = (uint16_t)y, wanted.frames = 0;
    while (low < high) {
        const size_t middle = low + (high - low) / 2;
        if (order_of(list->defects[middle]) < order_of(wanted))
            low = middle + 1;
        else
            high = middle;
    }
    *place = low;
    return low < list->count && order_of(list->defects[low]) == order_of(wanted);
}

/* Returns 0 if there is no room. */
static int count_one(tally *list, uint32_t x, uint32_t y) {
    size_t place, n;
    if (!find(list, x, y, &place)) {
        if (list->count >= list->room) return 0;
        for (n = list->count++; n > place; n--) list->defects[n] = list->defects[n - 1];
        list->defects[place].x = (uint16_t)x, list->defects[place].y = (uint16_t)y;
        list->defects[place].frames = 0;
    }
    if (list->defects[place].frames < 0xFFFFu) list->defects[place].frames++;
    return 1;
}

/* `start` is the offset of the register that asks for the capture. */
static long capture(const ${core}_device *device, ${core}_wait *wait, tally *list, uint32_t start,
                    int (*count)(tally *, uint32_t, uint32_t)) {
    int is_wanted, fits = 1;
    uint32_t status = 0;
    /* So that a bus which reads as zero cannot hold this up for ever. */
    uint32_t left = READ(FRAME_WIDTH) * READ(FRAME_HEIGHT) + 0x10000u;
    /* The first round clears out what an earlier capture may have left. */
    for (is_wanted = 0; is_wanted <= 1; is_wanted++) {
        if (is_wanted) device->write(device->bus, start, 1);
        for (;;) {
            uint32_t place;
            status = READ(CAPTURE_STATUS);
            while (place = READ(CORRECTION), FIELD(place, CORRECTION_Y) != ${CORE}_ALL) {
                if (is_wanted && !count(list, FIELD(place, CORRECTION_X), FIELD(place, CORRECTION_Y)))
                    fits = 0;
                if (--left == 0) return ${CORE}_NO_CORE;
            }
            if (!FIELD(status, CAPTURE_STATUS_CAPTURING)) break;
            if (!wait(device->bus)) return ${CORE}_GAVE_UP;
        }
    }
    return fits && !FIELD(status, CAPTURE_STATUS_DROPPED) ? (long)list->count : ${CORE}_TOO_MANY;
}

long ${core}_capture(const ${core}_device *device, ${core}_wait *wait, ${core}_defect *defects,
                    size_t count, size_t room) {
    tally list;
    list.defects = defects, list.count = count, list.room = room;
    return capture(device, wait, &list, ${CORE}_CAPTURE_OFFSET, count_one);
}

//@endif
//@if has.table and has.queue
#define LINE_RUN ${line_run}u

/* A run of pixels along a row or a column gives way to that line, which then counts its pixels. */
static int count_with_lines(tally *list, uint32_t x, uint32_t y) {
    size_t place, n;
    uint32_t is_row, run;
    if (find(list, ${CORE}_ALL, y, &place)) return count_one(list, ${CORE}_ALL, y);
    if (find(list, x, ${CORE}_ALL, &place)) return count_one(list, x, ${CORE}_ALL);
    for (is_row = 0; is_row <= 1; is_row++) {
        /* A line that crosses the run has taken one of its pixels. */
        for (run = 1; run < LINE_RUN && run <= (is_row ? x : y); run++)
            if (!find(list, x - run * is_row, y - run * !is_row, &place) &&
                !find(list, is_row ? x - run : ${CORE}_ALL, is_row ? ${CORE}_ALL : y - run, &place))
                break;
        if (run < LINE_RUN) continue;
        for (place = n = 0; n < list->count; n++)
            if (is_row ? list->defects[n].y != y : list->defects[n].x != x)
                list->defects[place++] = list->defects[n];
        list->count = place;
        while (run--)
            if (!count_one(list, is_row ? ${CORE}_ALL : x, is_row ? y : ${CORE}_ALL)) return 0;
        return 1;
    }
    return count_one(list, x, y);
}

long ${core}_calibrate(const ${core}_device *device, ${core}_wait *wait, ${core}_defect *defects,
                      size_t room, unsigned frames, unsigned least) {
    /* A column must show in an eighth of the rows, so that a particle's track is not one. */
    const uint32_t eighth = READ(FRAME_HEIGHT) / 8, tall = eighth > LINE_RUN ? eighth : LINE_RUN;
    long count = ${core}_load_defects(device, defects, 0), n, kept = 0;
    tally list;
    list.defects = defects, list.count = 0, list.room = room;
    /* The frame that is on its way out may still have the old table. */
    while (count == 0 && READ(DEFECT_STATUS) & ${CORE}_DEFECT_STATUS_PENDING_MASK)
        if (!wait(device->bus)) count = ${CORE}_GAVE_UP;
    for (n = 0; n < (long)frames && count >= 0; n++)
        count = capture(device, wait, &list, ${CORE}_CAPTURE_DARK_OFFSET, count_with_lines);
    if (count < 0) return count;
    for (n = 0; n < count; n++) {
        const uint32_t each = defects[n].y == ${CORE}_ALL ? tall : defects[n].x == ${CORE}_ALL ? LINE_RUN : 1;
        const uint32_t seen = defects[n].frames / each;
        defects[n].frames = (uint16_t)(seen < frames ? seen : frames);
        if (seen >= least) defects[kept++] = defects[n];
    }
    n = ${core}_load_defects(device, defects, (size_t)kept);
    return n < 0 ? n : kept;
}
//@endif
