/* ${mark}
 * Sets ${core} up through Linux's UIO, and prints what it does with each frame.
 *     cc -o ${core} ${uio} ${driver}
 *     ./${core} /dev/uio0 WIDTH HEIGHT FRAMES */
#define _POSIX_C_SOURCE 200809L
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "${header}"
#include "${driver_header}"

/* Returns 0 after so many frames, or one of the driver's errors. */
int ${core}_watch(const ${core}_device *device, ${core}_wait *wait, uint32_t width, uint32_t height,
                 unsigned long frames) {
    const uint32_t done = ${CORE}_STATUS_FRAME_DONE_MASK;
    ${core}_settings settings = ${core}_defaults();
    int result;
    settings.frame_width = width;
    settings.frame_height = height;
    result = ${core}_set_up(device, &settings, done);
    while (result == 0 && frames > 0) {
        const int has_come = wait(device->bus);
        const uint32_t status = ${core}_service(device);
        if (status & ~done) printf("status 0x%lx\n", (unsigned long)(status & ~done));
        if (status & done) {
            printf("frame %lu: %lu samples changed\n",
                   (unsigned long)device->read(device->bus, ${CORE}_FRAME_COUNT_OFFSET),
                   (unsigned long)device->read(device->bus, ${CORE}_CHANGED_COUNT_OFFSET));
            frames--;
        }
        if (!has_come) result = ${CORE}_GAVE_UP;
    }
    device->write(device->bus, ${CORE}_INTERRUPTS_OFFSET, 0);
    fflush(stdout);
    return result;
}

static struct pollfd uio = {-1, POLLIN, 0};

/* The kernel masks the interrupt each time that it comes, and a write of 1 unmasks it. */
static int wait_for_interrupt(void *bus) {
    uint32_t word = 1;
    (void)bus;
    return write(uio.fd, &word, 4) == 4 && poll(&uio, 1, 5000) == 1 && read(uio.fd, &word, 4) == 4;
}

int main(int count, char **words) {
    static const char *const errors[] = {"", "another core answers there",
                                         "the core cannot take that size", "", "no frame came"};
    ${core}_device device;
    void *base;
    int result;
    if (count != 5) return fprintf(stderr, "usage: %s /dev/uioN WIDTH HEIGHT FRAMES\n", *words), 2;
    uio.fd = open(words[1], O_RDWR);
    base = uio.fd < 0 ? MAP_FAILED : mmap(NULL, 0x1000, PROT_READ | PROT_WRITE, MAP_SHARED, uio.fd, 0);
    if (base == MAP_FAILED) return perror(words[1]), 1;
    device = ${core}_at((uintptr_t)base);
    result = ${core}_watch(&device, wait_for_interrupt, (uint32_t)strtoul(words[2], NULL, 10),
                          (uint32_t)strtoul(words[3], NULL, 10), strtoul(words[4], NULL, 10));
    if (result < 0) fprintf(stderr, "%s: %s\n", words[1], errors[-result]);
    return result < 0;
}
