"""A core as a LiteX module, with streams and CSRs."""

from dataclasses import replace
from hashlib import sha256
from pathlib import Path
from typing import Any

from unspeck.base.errors import InputError, ToolError
from unspeck.base.files import write_text
from unspeck.model.options import AUTO

from .export import exported
from .interfaces.axi_stream import AxiCore, stream_prefixes
from .registers import STREAM_ERRORS, register_map
from .rtl.config import CoreConfig
from .tools import cache_folder

try:
    from litex.gen import LiteXModule
    from litex.soc.interconnect import stream
    from litex.soc.interconnect.csr import CSRField, CSRStatus, CSRStorage
    from litex.soc.interconnect.csr_eventmanager import EventManager, EventSourcePulse
    from migen import Cat, ClockSignal, If, Instance, Mux, ResetSignal, Signal
except ImportError as error:
    raise ToolError("the LiteX wrapper needs LiteX; run: pip install 'unspeck[litex]'") from error


class LiteXCore(LiteXModule):
    """Exports a core, adds its Verilog to `platform`, and runs it in the `sys` clock domain.

    `sink` and `source` are streams of `data`, packed as `tdata` is, in which `first` starts a frame
    and `last` ends a line. In `frames`, `last` ends a frame, as LiteX's DMA wants; connect either
    that or `source`. The sink of a filter that takes a mask also has `mask`. `film` has the further
    sinks `previous` and `next`.

    The CSRs are the size, the run-time options, `changed_count`, `size_error`, `bypass`, `hold`,
    and `errors`, whose bits stay until `clear_errors` is written. A defect table adds its three,
    and a filter that measures adds `freeze` and its measurements. A learnt list adds its own. The
    events of `ev` are `frame_done` and `error`.
    """

    def __init__(self, platform: Any, config: CoreConfig, name: str | None = None) -> None:
        is_only_for_table = config.defect_table > 0 and config.defects is None
        if (config.axi_lite and not is_only_for_table) or config.has_store or config.mask_in_tuser:
            raise InputError(
                "LiteX gives the core its registers and streams; leave out axi_lite and "
                'mask_in_tuser, and give film frame_store="none"'
            )
        if given := next(iter(config.wrapping.keywords().keys() - {"line_scan"}), None):
            raise InputError(f"LiteX has blocks of its own for what {given} does; leave it out")
        config = replace(config, axi_lite=True, wrapping=replace(config.wrapping, corrections=0))
        core = exported(AxiCore(config, registers=False), name)
        self._fields = {field.name: field for each in register_map(config) for field in each.fields}
        ports = {"i_aclk": ClockSignal(), "i_aresetn": ~ResetSignal()}
        ports |= self._add_streams(config, core.ports.members["s_axis_tdata"].shape)
        ports |= self._add_registers(config)
        ports |= self._add_table() if config.defect_table else {}
        ports |= self._add_learnt_list() if config.learnt_entries else {}
        self._add_frames(ports["i_frame_height"])
        self.ev = EventManager()
        self.ev.frame_done = EventSourcePulse(description=self._fields["frame_done"].help)
        self.ev.error = EventSourcePulse(description="the stream was broken; see errors")
        self.ev.finalize()
        self.comb += self.ev.error.trigger.eq(ports["o_stream_error"] != 0)
        self.specials += Instance(core.name, **ports, o_frame_done=self.ev.frame_done.trigger)
        platform.add_source(str(_kept(core.name, core.verilog)))

    def _add_streams(self, config: CoreConfig, padded_bits: int) -> dict[str, Any]:
        ports: dict[str, Any] = {}
        bits, self._taken = config.format.beat_bits, Signal()
        for name, prefix in stream_prefixes(config).items():
            masked = name == "i" and "mask" in config.side_widths
            layout = [("data", bits), *([("mask", config.side_widths["mask"])] if masked else [])]
            endpoint, padded = stream.Endpoint(layout), Signal(padded_bits)
            setattr(self, {"i": "sink", "o": "source"}.get(name, name), endpoint)
            self.comb += endpoint.data.eq(padded) if name == "o" else padded.eq(endpoint.data)
            forward, backward = "oi" if name == "o" else "io"
            ports |= {
                f"{forward}_{prefix}_tdata": padded,
                f"{forward}_{prefix}_tvalid": endpoint.valid,
                f"{forward}_{prefix}_tuser": endpoint.first,
                f"{forward}_{prefix}_tlast": endpoint.last,
                f"{backward}_{prefix}_tready": self._taken if name == "o" else endpoint.ready,
                **({"i_s_axis_mask": endpoint.mask} if masked else {}),
            }
        return ports

    def _add_frames(self, height: Any) -> None:
        source, self.frames = self.source, stream.Endpoint(self.source.description)
        # The height as it was when the frame went in, and the lines of it that are still to end.
        sampled, left, now = Signal(16), Signal(16), Signal(16)
        self.sync += If(self.sink.valid & self.sink.ready & self.sink.first, sampled.eq(height))
        self.sync += If(source.valid & self._taken, left.eq(now - source.last))
        self.comb += [
            now.eq(Mux(source.first, sampled, left)),
            source.connect(self.frames, omit={"last", "ready"}),
            self.frames.last.eq(source.last & (now == 1)),
            self._taken.eq(source.ready | self.frames.ready),
        ]

    def _storage(self, name: str) -> Any:
        field = self._fields[name]
        csr = CSRStorage(field.bits, reset=field.reset, name=name, description=field.help)
        setattr(self, name, csr)
        return getattr(self, name).storage

    def _status(self, name: str) -> Any:
        field = self._fields[name]
        setattr(self, name, CSRStatus(field.bits, name=name, description=field.help))
        return getattr(self, name).status

    def _add_registers(self, config: CoreConfig) -> dict[str, Any]:
        # LiteX numbers CSRs in the order in which they are made, so new ones go last.
        options = config.runtime_options
        last = [o.name for o in options if o.optional and config.settings[o.name] == AUTO]
        first = ["frame_width", "frame_height", *(o.name for o in options if o.name not in last)]
        stored = {name: self._storage(name) for name in first}
        ports = {f"o_{name}": self._status(name) for name in (*config.counts, "size_error")}
        flags = [CSRField(name, description=help) for name, help in STREAM_ERRORS.items()]
        self.errors = CSRStatus(fields=flags, name="errors")
        self.clear_errors = CSRStorage(name="clear_errors", description="write to clear errors")
        pulses = Signal(len(flags))
        self.sync += Cat(flags).eq(pulses | Mux(self.clear_errors.re, 0, Cat(flags)))
        stored |= {
            name: self._storage(name) for name in ("bypass", *["freeze"] * config.can_freeze)
        }
        hold = self._storage("hold")
        ports |= {f"o_kept_{each.name}": self._status(f"kept_{each.name}") for each in config.state}
        stored |= {name: self._storage(name) for name in last}
        for name, storage in stored.items():
            held = ports[f"i_{name}"] = Signal.like(storage)
            self.sync += If(~hold, held.eq(storage))
        return ports | {"o_stream_error": pulses}

    def _add_table(self) -> dict[str, Any]:
        def fields(*names: str, **keywords: Any) -> list[Any]:
            return [CSRField(n, description=self._fields[n].help, **keywords) for n in names]

        control, status = fields("begin", "commit", pulse=True), fields("pending", "refused")
        status.append(CSRField("busy", description="write to neither register until this is 0"))
        self.defect_control = CSRStorage(fields=control, name="defect_control")
        self.defect_entry = CSRStorage(32, name="defect_entry", description="in rising order")
        self.defect_status = CSRStatus(fields=status, name="defect_status")
        ports = {"i_table_add": self.defect_entry.re, "i_table_entry": self.defect_entry.storage}
        ports |= {f"i_table_{field.name}": field for field in control}
        return ports | {f"o_table_{field.name}": field for field in status}

    def _add_learnt_list(self) -> dict[str, Any]:
        pulses = {"begin": "pause", "commit": "replace", "end": "resume"}
        control = [
            CSRField(n, description=self._fields[n].help, pulse=True) for n in pulses.values()
        ]
        status = [CSRField("busy", description="touch no register of the list until this is 0")]
        self.learnt_control = CSRStorage(fields=control, name="learnt_control")
        self.learnt_status = CSRStatus(fields=status, name="learnt_status")
        ports = {
            "o_learnt_oldest": self._status("learnt_entry"),
            "i_learnt_pop": self.learnt_entry.we,
            "i_learnt_entry": self._storage("learnt_load"),
            "i_learnt_add": self.learnt_load.re,
            "o_learnt_length": self._status("entries"),
            "o_list_full": self._status("list_full"),
            "o_learnt_busy": status[0],
        }
        return ports | {f"i_learnt_{name}": field for name, field in zip(pulses, control)}


def _kept(name: str, verilog: str) -> Path:
    """In the cache, as LiteX reads its sources only when it builds."""
    path = cache_folder("litex", sha256(verilog.encode()).hexdigest()[:16]) / f"{name}.v"
    write_text(path, verilog)
    return path
