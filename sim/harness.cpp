// Drives a simulated core for harness.py, port by port or as streams. "core.h" lists its ports.

#include <cstdint>
#include <cstring>
#include <vector>

#include "Vtop.h"
#include "core.h"

#ifdef STORE_BYTES
#include "memory.h"
#endif

namespace {

constexpr uint8_t FIRST = 1, LAST = 2, MASK_SHIFT = 4;

// Mirrored by `Tally` in harness.py.
struct Tally {
    uint64_t cycles, sent, received, quiet_cycles, stream_errors[4], size_error_starts, violations;
};

struct Harness {
    VerilatedContext context;
    Vtop core{&context};

    void set(uint32_t index, uint64_t value) {
#define PORT(n, name) \
    case n: core.name = value; break;
        switch (index) { INPUTS }
#undef PORT
    }

    uint64_t get(uint32_t index) {
#define PORT(n, name) \
    case n: return core.name;
        switch (index) { OUTPUTS }
#undef PORT
        return 0;
    }

#ifdef STREAMS
    Tally tally{};
    uint64_t random_state = 1;
    // For each input stream: a beat is on offer, or has been taken while the others wait.
    bool offering[STREAMS] = {}, taken[STREAMS] = {};
    bool stalled = false, size_error = false;
#ifdef STORE_BYTES
    Memory memory;
#endif
    uint8_t stalled_data[BEAT_BYTES], stalled_tag = 0;
    // Each count's present value, and the new values that it has taken.
    uint32_t count_now[COUNTS] = {};
    std::vector<uint32_t> counts[COUNTS];
    std::vector<uint8_t> data, tags;

    uint64_t random() {
        random_state ^= random_state << 13;
        random_state ^= random_state >> 7;
        random_state ^= random_state << 17;
        return random_state;
    }

    bool chance(uint32_t percent) { return percent && random() % 100 < percent; }

    void drive(const uint8_t* beat, uint16_t tag, const uint32_t* controls) {
        std::memcpy(&core.s_axis_tdata, beat, BEAT_BYTES);
        core.s_axis_tuser = (tag & FIRST) != 0;
        core.s_axis_tlast = (tag & LAST) != 0;
        DRIVE_MASK(core, tag >> MASK_SHIFT);
        // The controls are right only with a start of frame, which is when they must be sampled.
        const bool starting = core.s_axis_tvalid && (tag & FIRST);
#define CONTROL(index, port, mask) core.port = (starting ? controls[index] : random()) & mask;
        CONTROLS
    }

    void drive_noise() {
        uint8_t beat[BEAT_BYTES];
        for (uint8_t& byte : beat) byte = random();
        drive(beat, random(), nullptr);
    }

    // Offers each stream its share of a beat, if there is one. Returns whether all have taken it.
    bool offer(const uint8_t* beat, uint16_t tag, const uint32_t* controls, uint32_t idle_percent) {
        bool all_taken = true;
        for (int n = 0; n < STREAMS; n++)
            offering[n] = beat && !taken[n] && (offering[n] || !chance(idle_percent));
        core.s_axis_tvalid = offering[0];
        if (offering[0])
            drive(beat, tag, controls);
        else
            drive_noise();
        bool ready[STREAMS] = {core.s_axis_tready != 0};
#define SIDE_STREAM(n, port)                                                         \
    core.port##_tvalid = offering[n];                                                \
    core.port##_tuser = (offering[n] ? tag : random()) & FIRST;                      \
    core.port##_tlast = ((offering[n] ? tag : random()) & LAST) != 0;                \
    std::memset(&core.port##_tdata, random(), BEAT_BYTES);                           \
    if (offering[n]) std::memcpy(&core.port##_tdata, beat + n * BEAT_BYTES, BEAT_BYTES); \
    ready[n] = core.port##_tready;
        SIDE_STREAMS
        for (int n = 0; n < STREAMS; n++) {
            if (offering[n] && ready[n]) taken[n] = true, offering[n] = false;
            all_taken &= taken[n];
        }
        if (all_taken) std::memset(taken, 0, sizeof taken);
        return all_taken;
    }

    void edge() {
#ifdef STORE_BYTES
        if (core.aresetn) {
            const auto stalls = [this](uint32_t percent) { return chance(percent); };
            tally.violations += memory.serve(core, tally.cycles, stalls) + core.store_error;
        }
#endif
        core.aclk = 0;
        core.eval();
        core.aclk = 1;
        core.eval();
#ifdef STORE_BYTES
        core.flush = 0;
#endif
        tally.cycles++;
    }

    // The core's outputs all come from registers, so they can be read before the inputs settle.
    void watch_output() {
        const uint8_t* beat = reinterpret_cast<const uint8_t*>(&core.m_axis_tdata);
        const uint8_t tag = core.m_axis_tuser * FIRST | core.m_axis_tlast * LAST;
        if (stalled && (!core.m_axis_tvalid || tag != stalled_tag ||
                        std::memcmp(beat, stalled_data, BEAT_BYTES)))
            tally.violations++;
        stalled = core.m_axis_tvalid && !core.m_axis_tready;
        stalled_tag = tag;
        std::memcpy(stalled_data, beat, BEAT_BYTES);
        if (core.m_axis_tvalid && core.m_axis_tready) {
            data.insert(data.end(), beat, beat + BEAT_BYTES);
            tags.push_back(tag);
            tally.received++;
        }
        if (core.m_axis_tvalid) tally.quiet_cycles = 0;

        for (int bit = 0; bit < 4; bit++) tally.stream_errors[bit] += core.stream_error >> bit & 1;
        tally.size_error_starts += core.size_error && !size_error;
        size_error = core.size_error;
        const uint32_t shown[COUNTS] = {COUNT_PORTS};
        for (int n = 0; n < COUNTS; n++) {
            if (shown[n] != count_now[n]) counts[n].push_back(shown[n]);
            count_now[n] = shown[n];
        }
    }
#endif
};

}  // namespace

extern "C" {

Harness* harness_open() { return new Harness; }

void harness_close(Harness* h) { delete h; }

void harness_set(Harness* h, uint32_t index, uint64_t value) { h->set(index, value); }

// Each step drives a row of `given` and fills a row of `seen`. If `clocked`, aclk then rises.
void harness_step(Harness* h, uint64_t steps, bool clocked, const uint32_t* inputs,
                  uint32_t input_count, const uint64_t* given, const uint32_t* outputs,
                  uint32_t output_count, uint64_t* seen) {
    while (steps--) {
        for (uint32_t n = 0; n < input_count; n++) h->set(inputs[n], *given++);
        if (clocked) h->core.aclk = 0;
        h->core.eval();
        for (uint32_t n = 0; n < output_count; n++) *seen++ = h->get(outputs[n]);
        if (clocked) {
            h->core.aclk = 1;
            h->core.eval();
        }
    }
}

#ifdef STREAMS
Tally* harness_tally(Harness* h) { return &h->tally; }

void harness_reset(Harness* h, uint32_t cycles, uint64_t seed) {
    h->random_state = seed * 0x9E3779B97F4A7C15ull | 1;
    h->core.aresetn = 0;
    h->core.s_axis_tvalid = 0;
#ifdef STORE_BYTES
    h->memory.reset(h->core);
#endif
    h->tally = {};
    for (uint32_t cycle = 0; cycle < cycles; cycle++) {
        h->edge();
        h->tally.violations += h->core.s_axis_tready || h->core.m_axis_tvalid;
    }
    h->core.aresetn = 1;
    for (int n = 0; n < STREAMS; n++) h->offering[n] = h->taken[n] = false;
    h->stalled = h->size_error = false;
    for (int n = 0; n < COUNTS; n++) h->count_now[n] = 0, h->counts[n].clear();
    h->tally.cycles = 0;
    h->data.clear();
    h->tags.clear();
}

// Runs until `count` beats are sent and `wanted` have been received since reset, or for `cycles`.
// Returns the number sent.
uint64_t harness_run(Harness* h, const uint8_t* data, const uint16_t* tags, uint64_t count,
                     const uint32_t* controls, uint64_t wanted, uint64_t cycles,
                     uint32_t idle_percent, uint32_t stall_percent) {
    Vtop& core = h->core;
    uint64_t sent = 0;
    for (; cycles && (sent < count || h->tally.received < wanted); cycles--) {
        const uint8_t* beat = sent < count ? data + sent * STREAMS * BEAT_BYTES : nullptr;
        const bool taken = h->offer(beat, beat ? tags[sent] : 0, controls, idle_percent);
        core.m_axis_tready = !h->chance(stall_percent);

        h->tally.quiet_cycles++;
        h->watch_output();
        if (taken) {
            h->tally.quiet_cycles = 0;
            h->tally.sent++;
            sent++;
        }
        h->edge();
    }
    return sent;
}

// This does nothing for a core with no frame store.
void harness_set_memory(Harness* h, uint32_t latency, uint32_t stall_percent) {
#ifdef STORE_BYTES
    h->memory.latency = latency;
    h->memory.stall_percent = stall_percent;
#endif
}

uint64_t harness_waiting(Harness* h) { return h->tags.size(); }

void harness_take(Harness* h, uint8_t* data, uint8_t* tags) {
    std::copy(h->data.begin(), h->data.end(), data);
    std::copy(h->tags.begin(), h->tags.end(), tags);
    h->data.clear();
    h->tags.clear();
}

// The oldest value of one of the counts that has not been asked for, or -1.
int64_t harness_next_count(Harness* h, uint32_t index) {
    std::vector<uint32_t>& values = h->counts[index];
    if (values.empty()) return -1;
    const uint32_t count = values.front();
    values.erase(values.begin());
    return count;
}
#endif
}
