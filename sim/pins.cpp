// Drives and watches any ports of a simulated module, for pins.py. "ports.h" lists them.

#include <cstdint>

#include "Vtop.h"
#include "ports.h"

namespace {

struct Module {
    VerilatedContext context;
    Vtop top{&context};

    void set(uint32_t index, uint64_t value) {
#define PORT(n, name) \
    case n: top.name = value; break;
        switch (index) { INPUTS }
#undef PORT
    }

    uint64_t get(uint32_t index) {
#define PORT(n, name) \
    case n: return top.name;
        switch (index) { OUTPUTS }
#undef PORT
        return 0;
    }
};

}  // namespace

extern "C" {

Module* pins_open() { return new Module; }

void pins_close(Module* m) { delete m; }

void pins_set(Module* m, uint32_t index, uint64_t value) { m->set(index, value); }

// Each step drives a row of `given` and fills a row of `seen`. If `clocked`, aclk then rises.
void pins_run(Module* m, uint64_t steps, bool clocked, const uint32_t* inputs, uint32_t input_count,
              const uint64_t* given, const uint32_t* outputs, uint32_t output_count,
              uint64_t* seen) {
    while (steps--) {
        for (uint32_t n = 0; n < input_count; n++) m->set(inputs[n], *given++);
        if (clocked) m->top.aclk = 0;
        m->top.eval();
        for (uint32_t n = 0; n < output_count; n++) *seen++ = m->get(outputs[n]);
        if (clocked) {
            m->top.aclk = 1;
            m->top.eval();
        }
    }
}
}
