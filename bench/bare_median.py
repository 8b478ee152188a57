"""A 3x3 median and nothing else: no borders, framing or backpressure. It shows a device's limit."""

from amaranth import ClockDomain, Const, Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from unspeck.hw.rtl.config import VideoFormat
from unspeck.hw.rtl.datapath.pipeline import Pipeline, Timed
from unspeck.hw.rtl.operators.sorting import merge, sort


class BareMedian(wiring.Component):
    def __init__(self) -> None:
        members = {"aclk": In(1), "valid": In(1), "last": In(1), "sample": In(8), "median": Out(8)}
        super().__init__(members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.domains.sync = domain = ClockDomain(local=True, reset_less=True)
        pipeline = Pipeline(VideoFormat(), valid=self.valid, last=self.last, active=Const(1))
        m.submodules.datapath = pipeline
        sample = pipeline.input([self.sample], "sample")
        lag = sample.lines_ago(1).lag
        column = sort([Timed(pipeline, sample.lines_ago(n).parts, lag) for n in range(3)])
        lag = max(value.lag for value in column)
        runs = [[Timed(pipeline, v.at(lag).beats_ago(n), lag) for v in column] for n in range(3)]
        [median] = merge(runs, [4])
        m.d.comb += [domain.clk.eq(self.aclk), self.median.eq(median.parts[0])]
        return m
