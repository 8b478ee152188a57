// A USB bridge's UART, wired to the serial design and timed by a clock of its own.
//
// Each request on stdin is a `Request` and bytes to send. The design then runs for a slice of
// time, and the answer on stdout is an `Answer` and the bytes that it sent meanwhile.
#include <cmath>
#include <cstdint>
#include <cstdio>
#include <deque>
#include <vector>

#include "Vtop.h"

struct Request {
    double bit_cycles;
    uint32_t cycles, count;
};

// `busy` is zero if both wires were idle throughout.
struct Answer {
    uint32_t busy, count;
};

class Sender {
    int frame = -1;
    double elapsed = 0;

  public:
    std::deque<uint8_t> queue;

    bool step(double bit_cycles) {
        if (frame >= 0 && ++elapsed >= 10 * bit_cycles) {
            // Only a part of a cycle carries over, even if the rate has just risen.
            elapsed = std::fmod(elapsed - 10 * bit_cycles, 1);
            frame = -1;
        }
        if (frame < 0 && !queue.empty()) {
            frame = 0x200 | queue.front() << 1;
            queue.pop_front();
        }
        return frame < 0 || frame >> int(elapsed / bit_cycles) & 1;
    }
};

class Listener {
    int bit = -1, frame = 0;
    double elapsed = 0;

  public:
    std::vector<uint8_t> bytes;

    void step(bool line, double bit_cycles) {
        if (bit < 0) {
            if (!line) bit = frame = 0, elapsed = 1;
        } else if (++elapsed > (bit + 0.5) * bit_cycles) {
            frame |= line << bit++;
            if (bit == 10) bytes.push_back(frame >> 1);
            if (bit == 10 || frame & 1) bit = -1;
        }
    }
};

int main() {
    Vtop top;
    auto tick = [&] {
        for (int level : {0, 1}) {
            top.clk = level;
            top.eval();
        }
    };
    top.rx = top.rst = 1;
    tick();
    top.rst = 0;

    Sender sender;
    Listener listener;
    for (Request request; fread(&request, sizeof request, 1, stdin);) {
        while (request.count--) sender.queue.push_back(getchar());
        Answer answer = {};
        for (uint32_t cycle = 1; cycle <= request.cycles; cycle++) {
            top.rx = sender.step(request.bit_cycles);
            tick();
            listener.step(top.tx, request.bit_cycles);
            if (!top.rx || !top.tx) answer.busy = 1;
        }
        answer.count = listener.bytes.size();
        fwrite(&answer, sizeof answer, 1, stdout);
        fwrite(listener.bytes.data(), 1, answer.count, stdout);
        fflush(stdout);
        listener.bytes.clear();
    }
}
