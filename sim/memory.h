// An AXI4 memory for harness.cpp, with latency and stalls. It counts breaches of the bus's rules.

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <deque>
#include <vector>

struct Memory {
    struct Burst {
        uint64_t due;
        uint32_t address, words;
    };
    // What a channel offered and was not let go of, which it must offer again.
    struct Offer {
        bool stalled = false;
        std::vector<uint8_t> bytes;

        bool broken(bool valid, bool ready, const void* payload, size_t size) {
            const bool changed = stalled && (!valid || std::memcmp(payload, bytes.data(), size));
            stalled = valid && !ready;
            if (stalled) bytes.assign((const uint8_t*)payload, (const uint8_t*)payload + size);
            return changed;
        }
    };

    uint32_t latency = 40, stall_percent = 0;
    std::vector<uint8_t> bytes = std::vector<uint8_t>(STORE_BYTES, 0xA5);
    std::deque<Burst> reads, writes;
    std::deque<uint64_t> responses;
    // The addresses of writes not yet answered. A real memory may give old data for them.
    std::deque<uint32_t> unanswered;
    Offer aw, w, ar;
    bool read_taken = false, response_taken = false;

    void reset(Vtop& core) {
        reads.clear();
        writes.clear();
        responses.clear();
        unanswered.clear();
        aw = w = ar = {};
        core.store_base = STORE_BASE;
        core.m_axi_rvalid = core.m_axi_bvalid = core.flush = 0;
    }

    static bool allowed(uint32_t address, uint32_t words, uint32_t size, uint32_t kind) {
        const uint32_t length = words * WORD_BYTES;
        return kind == 1 && 1u << size == WORD_BYTES && address % WORD_BYTES == 0 &&
               address % 4096 + length <= 4096 && address >= STORE_BASE &&
               address - STORE_BASE + length <= STORE_BYTES;
    }

    // Drives the inputs for the coming edge. Returns the number of rules broken.
    template <typename Chance>
    int serve(Vtop& core, uint64_t now, Chance chance) {
        core.m_axi_awready = !chance(stall_percent);
        core.m_axi_arready = !chance(stall_percent);
        core.m_axi_wready = !writes.empty() && !chance(stall_percent);
        int broken = aw.broken(core.m_axi_awvalid, core.m_axi_awready, &core.m_axi_awaddr, 4) +
                     ar.broken(core.m_axi_arvalid, core.m_axi_arready, &core.m_axi_araddr, 4) +
                     w.broken(core.m_axi_wvalid, core.m_axi_wready, &core.m_axi_wdata, WORD_BYTES);

        if (core.m_axi_wvalid && core.m_axi_wready) {
            Burst& burst = writes.front();
            std::memcpy(&bytes[burst.address - STORE_BASE], &core.m_axi_wdata, WORD_BYTES);
            burst.address += WORD_BYTES;
            broken += core.m_axi_wlast != (--burst.words == 0);
            if (!burst.words) {
                writes.pop_front();
                // Now and then a busy memory keeps a write waiting for longer than a frame.
                const bool is_late = chance(stall_percent) && chance(2);
                responses.push_back(now + latency + 3000 * is_late);
            }
        }
        if (!core.m_axi_bvalid || response_taken) {
            core.m_axi_bvalid = !responses.empty() && responses.front() < now && !chance(stall_percent);
            if (core.m_axi_bvalid) {
                responses.pop_front();
                unanswered.pop_front();
            }
        }
        response_taken = core.m_axi_bready;

        if (!core.m_axi_rvalid || read_taken) {
            core.m_axi_rvalid = !reads.empty() && reads.front().due <= now && !chance(stall_percent);
            std::memset(&core.m_axi_rdata, now, WORD_BYTES);
            core.m_axi_rlast = now & 1;
            if (core.m_axi_rvalid) {
                Burst& burst = reads.front();
                std::memcpy(&core.m_axi_rdata, &bytes[burst.address - STORE_BASE], WORD_BYTES);
                burst.address += WORD_BYTES;
                core.m_axi_rlast = --burst.words == 0;
                if (!burst.words) reads.pop_front();
            }
        }
        read_taken = core.m_axi_rready;

#define TAKE_ADDRESS(channel, queue)                                                         \
    if (core.m_axi_##channel##valid && core.m_axi_##channel##ready) {                        \
        const Burst burst{now + latency, core.m_axi_##channel##addr,                         \
                          core.m_axi_##channel##len + 1u};                                   \
        if (allowed(burst.address, burst.words, core.m_axi_##channel##size,                  \
                    core.m_axi_##channel##burst))                                            \
            queue.push_back(burst);                                                          \
        else                                                                                 \
            broken++;                                                                        \
    }
        if (core.m_axi_awvalid && core.m_axi_awready) unanswered.push_back(core.m_axi_awaddr);
        if (core.m_axi_arvalid && core.m_axi_arready)
            broken += std::count(unanswered.begin(), unanswered.end(), core.m_axi_araddr);
        TAKE_ADDRESS(aw, writes)
        TAKE_ADDRESS(ar, reads)
        return broken;
    }
};
