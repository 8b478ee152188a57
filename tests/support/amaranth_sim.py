"""Driving a block that has no backpressure in Amaranth's own simulator."""

import numpy as np
from amaranth.sim import Simulator


def simulate(dut, bench):
    simulator = Simulator(dut)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()


def stream_through(dut, payloads, **inputs):
    """Send payloads with random gaps. Returns those that come out, each exactly on time."""
    random, results = np.random.default_rng(0), []

    async def bench(ctx):
        for name, value in inputs.items():
            ctx.set(getattr(dut, name), value)
        waiting, sent_at, cycle = list(payloads)[::-1], [], 0
        while len(results) < len(payloads):
            sending = bool(waiting) and random.random() < 0.8
            ctx.set(dut.i.valid, sending)
            if sending:
                ctx.set(dut.i.payload, waiting.pop())
                sent_at.append(cycle)
            assert ctx.get(dut.o.valid) == (cycle - dut.latency in sent_at[-dut.latency - 1 :])
            if ctx.get(dut.o.valid):
                results.append(ctx.get(dut.o.payload))
            await ctx.tick()
            cycle += 1

    simulate(dut, bench)
    return results


def through_kernel(dut, rows, **inputs):
    return np.array([list(out) for out in stream_through(dut, np.asarray(rows).tolist(), **inputs)])


def through_window(dut, lanes=1, **planes):
    """One frame through a `WindowKernel`. Returns a plane for each result."""
    height, width = next(iter(planes.values())).shape
    beats = width // lanes
    flat = {name: plane.astype(int).reshape(-1, lanes).tolist() for name, plane in planes.items()}
    payloads = [
        {"last": n % beats == beats - 1, "active": n < height * beats}
        | {name: values[n % len(values)] for name, values in flat.items()}
        for n in range((height + dut.lag.lines) * beats + dut.lag.beats)
    ]
    live = [out for out in stream_through(dut, payloads) if out.active]
    assert [bool(out.last) for out in live] == [p["last"] for p in payloads[: height * beats]]
    results = np.array([[list(result) for result in out.results] for out in live])
    return results.transpose(1, 0, 2).reshape(-1, height, width)
