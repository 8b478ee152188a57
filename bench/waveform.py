"""The manual's waveforms, from a simulation of the `median` core's AXI ports."""

from collections.abc import Sequence
from itertools import count
from typing import Any

from amaranth import ClockDomain, Module
from amaranth.sim import Simulator

from unspeck.hw import CoreConfig
from unspeck.hw.interfaces.axi_stream import AxiCore

SIDE = 16
PORTS = [f"{side}_axis_t{name}" for side in "sm" for name in ("valid", "ready", "user", "last")]
#: The cycles in which the source has nothing new, and those in which the sink is not ready.
IDLE, STALLED = (0, 1, 7, 8), range(46, 50)


def trace() -> list[dict[str, int]]:
    """The ports at each rising edge, as two frames go in back to back."""
    m, cycles = Module(), []
    m.submodules.core = core = AxiCore(CoreConfig.make("median", max_width=SIDE))
    m.domains.bench = clock = ClockDomain()
    m.d.comb += [core.aclk.eq(clock.clk), core.aresetn.eq(1)]
    m.d.comb += [core.frame_width.eq(SIDE), core.frame_height.eq(SIDE)]

    async def bench(ctx: Any) -> None:
        sent = 0
        for cycle in count():
            ctx.set(core.s_axis_tvalid, cycle not in IDLE)
            ctx.set(core.s_axis_tuser, cycle not in IDLE and sent % SIDE**2 == 0)
            ctx.set(core.s_axis_tlast, cycle not in IDLE and sent % SIDE == SIDE - 1)
            ctx.set(core.m_axis_tready, cycle not in STALLED)
            cycles.append(now := {port: ctx.get(getattr(core, port)) for port in PORTS})
            if not now["m_axis_tvalid"]:  # they mean nothing then
                now.update(m_axis_tuser=0, m_axis_tlast=0)
            sent += now["s_axis_tvalid"] & now["s_axis_tready"]
            if sent > SIDE * (SIDE + 3):
                return
            for level in (1, 0):
                ctx.set(clock.clk, level)
                await ctx.delay(1e-9)

    simulator = Simulator(m)
    simulator.add_testbench(bench)
    simulator.run()
    return cycles


def drawn(cycles: Sequence[dict[str, int]], shown: range) -> str:
    ruler = "".join(f"{cycle:<10}" for cycle in shown[::10]).rstrip()
    lines = (f"{port:<15}" + "".join("_█"[cycles[n][port]] for n in shown) for port in PORTS)
    return "\n".join(["```", f"{'cycle':<15}{ruler}", *lines, "```"])


def waveforms() -> str:
    cycles = trace()
    return f"{drawn(cycles, range(70))}\n\n{drawn(cycles, range(250, 330))}"
