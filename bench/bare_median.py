"""A 3x3 median and nothing else: no borders, framing or backpressure. It shows a device's limit."""

from amaranth import ClockDomain, Const, Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from unspeck.hw.rtl.config import VideoFormat
from unspeck.hw.rtl.datapath.values import ahead, entering, finish
from unspeck.hw.rtl.operators.sorting import merge, sort
from unspeck.hw.rtl.schedule.graph import Graph
from unspeck.hw.rtl.schedule.pipeline import Pipeline


class BareMedian(wiring.Component):
    def __init__(self) -> None:
        members = {"aclk": In(1), "valid": In(1), "last": In(1), "sample": In(8), "median": Out(8)}
        super().__init__(members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.domains.sync = domain = ClockDomain(local=True, reset_less=True)
        pipeline = Pipeline(VideoFormat(), valid=self.valid, last=self.last, active=Const(1))
        m.submodules.datapath = pipeline
        graph = Graph(pipeline, m)
        sample = entering(graph, pipeline.input([self.sample], "sample"))
        column = sort([ahead(sample, lines=-n) for n in range(3)])
        [median] = merge([[ahead(value, -n) for value in column] for n in range(3)], [4])
        [placed] = finish([median])
        m.d.comb += [domain.clk.eq(self.aclk), self.median.eq(placed.parts[0])]
        return m
