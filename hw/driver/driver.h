/* ${mark}
 * A driver for ${core}. It allocates nothing, and needs no operating system.
 * Call one function at a time, except that ${core}_service may interrupt any other. */
#ifndef ${CORE}_DRIVER_H
#define ${CORE}_DRIVER_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Each function that can fail returns one of these, which are all below zero. */
enum {
    ${CORE}_NO_CORE = -1,      /* something else answers there */
    ${CORE}_OUT_OF_RANGE = -2, /* the core cannot take a setting or a place */
    ${CORE}_TOO_MANY = -3,     /* the table, the queue or your array is too small */
    ${CORE}_GAVE_UP = -4       /* your wait function returned 0 */
};

typedef uint32_t ${core}_read(void *bus, uint32_t offset);
typedef void ${core}_write(void *bus, uint32_t offset, uint32_t value);
/* Called while a frame is awaited. Return 0 to give up. */
typedef int ${core}_wait(void *bus);

typedef struct {
    ${core}_read *read;
    ${core}_write *write;
    void *bus;
} ${core}_device;

/* Each member is the register field of that name. */
typedef struct {
${members}
} ${core}_settings;

/* For a core that is mapped into memory at `base`. On another bus, fill in the device yourself. */
${core}_device ${core}_at(uintptr_t base);

/* Returns 0 if this filter answers, built for the same format. It writes nothing. */
int ${core}_probe(const ${core}_device *device);

/* Those that were given when the core was exported. */
${core}_settings ${core}_defaults(void);

/* All the settings take effect at one start of frame. If any is out of range, none is written. */
int ${core}_apply(const ${core}_device *device, const ${core}_settings *settings);

/* Probes, applies, clears the status, and enables the interrupt for a mask of status bits. */
int ${core}_set_up(const ${core}_device *device, const ${core}_settings *settings,
                  uint32_t interrupts);

/* Call it on the interrupt, or poll it. Returns the status bits that were set, and clears them. */
uint32_t ${core}_service(const ${core}_device *device);
${count_readers}
//@if has.state or has.learnt
/* While it is frozen, the core keeps what it has measured. */
void ${core}_freeze(const ${core}_device *device, int frozen);

//@endif
//@if has.state
/* The noise that the present frame is filtered with, unless a setting overrides it. */
uint32_t ${core}_measured(const ${core}_device *device);

/* Puts each measurement in the setting that would override it. Freeze the core to have them all
 * from one frame. A setting of all ones, which is its register's _MASK, is measured again. */
void ${core}_take_measured(const ${core}_device *device, ${core}_settings *settings);

//@endif
//@if has.table or has.queue or has.learnt
/* As x it makes a whole row bad, and as y a whole column. */
#define ${CORE}_ALL 0xFFFFu

typedef struct {
    uint16_t x, y;
    uint16_t frames; /* in how many calibration saw it; not used otherwise */
} ${core}_defect;

//@endif
//@if has.learnt
/* Puts the pixels that the core has learnt in `defects`, in order, and returns their number. They
 * are corrected meanwhile, but the core learns nothing from the frames that pass. */
long ${core}_read_learnt(const ${core}_device *device, ${core}_defect *defects, size_t room);

/* Sorts these pixels, and has the core learn on from them at the next start of frame. Set the
 * frame's size first. After a failure the old list stays. */
int ${core}_load_learnt(const ${core}_device *device, ${core}_defect *defects, size_t count);

//@endif
//@if has.table
/* Sorts the list, and makes it the table from the next start of frame.
 * After a failure the old table stays. */
int ${core}_load_defects(const ${core}_device *device, ${core}_defect *defects, size_t count);

/* The part of the sensor that the core is sent, in the sensor's own coordinates, and whether it
 * comes mirrored left to right, or flipped top to bottom. */
typedef struct {
    uint16_t left, top, width, height;
    uint8_t mirror, flip;
} ${core}_view;

//@if has.patterns
/* Every pixel at one of `columns` values of x and one of `rows` values of y, as focus pixels are. */
typedef struct {
    uint16_t x, x_step, columns;
    uint16_t y, y_step, rows;
} ${core}_pattern;

//@endif
/* What is known of a sensor, in its own coordinates. */
typedef struct {
    ${core}_defect *defects;
    size_t count;
//@if has.patterns
    const ${core}_pattern *patterns; /* up to 8 */
    size_t pattern_count;
//@endif
} ${core}_map;

/* As load_defects, for what a view shows of a map. The list is put in another order, and is
 * otherwise unchanged, so call this again whenever the crop or the flip changes. With no view,
 * the core is sent the whole sensor. */
int ${core}_load_map(const ${core}_device *device, const ${core}_map *map, const ${core}_view *view);

//@endif
//@if has.queue
/* Adds the pixels that the core corrects in the next frame to a sorted list of `count`, which has
 * `room` for more. Returns the new count. */
long ${core}_capture(const ${core}_device *device, ${core}_wait *wait, ${core}_defect *defects,
                    size_t count, size_t room);

//@endif
//@if has.table and has.queue
/* With the lens capped: empties the table, captures `frames` frames, and loads the pixels, rows
 * and columns that were corrected or bright in at least `least` of them. Returns how many, and
 * leaves them in `defects` for you to store. 32 frames and 2 find pixels that blink, and leave out
 * particle hits. The array needs room for those too. After a failure the table is empty. */
long ${core}_calibrate(const ${core}_device *device, ${core}_wait *wait, ${core}_defect *defects,
                      size_t room, unsigned frames, unsigned least);

//@endif
#ifdef __cplusplus
}
#endif

#endif
