"""A core as a LiteX module, with streams and CSRs."""

from hashlib import sha256
from pathlib import Path
from typing import Any

from unspeck.base.atomic import write_text
from unspeck.base.errors import InputError, ToolError

from .export import export
from .interfaces.axi_stream import stream_prefixes
from .registers import STREAM_ERRORS, register_map
from .rtl.config import CoreConfig
from .tools import cache_folder

try:
    from litex.gen import LiteXModule
    from litex.soc.interconnect import stream
    from litex.soc.interconnect.csr import CSRField, CSRStatus, CSRStorage
    from migen import Cat, ClockSignal, Instance, Mux, ResetSignal, Signal
except ImportError as error:
    raise ToolError("the LiteX wrapper needs LiteX; run: pip install 'unspeck[litex]'") from error


class LiteXCore(LiteXModule):
    """Exports a core, adds its Verilog to `platform`, and runs it in the `sys` clock domain.

    `sink` and `source` are streams of `data`, packed as `tdata` is, in which `first` starts a frame
    and `last` ends a line. The sink of a filter that takes a mask also has `mask`. `film` has the
    further sinks `previous` and `next`. The CSRs are the size, the run-time options,
    `changed_count`, `size_error`, and `errors`, whose bits stay until `clear_errors` is written.
    """

    def __init__(self, platform: Any, config: CoreConfig, name: str | None = None) -> None:
        if config.axi_lite or config.has_store or config.mask_in_tuser:
            raise InputError(
                "LiteX gives the core its registers and streams; leave out axi_lite and "
                'mask_in_tuser, give a defect table its defects, and give film frame_store="none"'
            )
        core = export(config, name)
        ports = {"i_aclk": ClockSignal(), "i_aresetn": ~ResetSignal()}
        ports |= self._add_streams(config, core.ports.members["s_axis_tdata"].shape)
        ports |= self._add_registers(config)
        self.specials += Instance(core.name, **ports)
        platform.add_source(str(_kept(core.name, core.verilog)))

    def _add_streams(self, config: CoreConfig, padded_bits: int) -> dict[str, Any]:
        ports: dict[str, Any] = {}
        bits = config.format.beat_bits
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
                f"{backward}_{prefix}_tready": endpoint.ready,
                **({"i_s_axis_mask": endpoint.mask} if masked else {}),
            }
        return ports

    def _add_registers(self, config: CoreConfig) -> dict[str, Any]:
        fields = {field.name: field for each in register_map(config) for field in each.fields}
        ports = {}
        for name in ("frame_width", "frame_height", *config.port_widths):
            _, _, bits, _, help, reset = fields[name]
            setattr(self, name, CSRStorage(bits, reset=reset, name=name, description=help))
            ports[f"i_{name}"] = getattr(self, name).storage
        for name in ("changed_count", "size_error"):
            field = fields[name]
            setattr(self, name, CSRStatus(field.bits, name=name, description=field.help))
            ports[f"o_{name}"] = getattr(self, name).status
        flags = [CSRField(name, description=help) for name, help in STREAM_ERRORS.items()]
        self.errors = CSRStatus(fields=flags, name="errors")
        self.clear_errors = CSRStorage(name="clear_errors", description="write to clear errors")
        pulses = Signal(len(flags))
        self.sync += Cat(flags).eq(pulses | Mux(self.clear_errors.re, 0, Cat(flags)))
        return ports | {"o_stream_error": pulses}


def _kept(name: str, verilog: str) -> Path:
    """In the cache, as LiteX reads its sources only when it builds."""
    path = cache_folder("litex", sha256(verilog.encode()).hexdigest()[:16]) / f"{name}.v"
    write_text(path, verilog)
    return path
