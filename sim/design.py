"""The Verilog that a simulator is given."""

from importlib.resources import files
from typing import NamedTuple

from unspeck.hw.rtl.config import CoreConfig

from .cache import exported_verilog


class Design(NamedTuple):
    """A core's files by name, and the configuration whose model they must match."""

    config: CoreConfig
    top: str
    files: dict[str, str]

    @classmethod
    def exported(cls, config: CoreConfig) -> "Design":
        """What `unspeck verilog` writes."""
        top = f"unspeck_{config.filter.identifier}"
        return cls.of(config, top, exported_verilog(config, top))

    @classmethod
    def of(cls, config: CoreConfig, top: str, verilog: str) -> "Design":
        """A core's Verilog, with a model of any vendor primitive that it uses."""
        sources = {"core.v": verilog}
        if config.format.ram == "ecp5":
            sources["dp16kd.v"] = ram_model()
        return cls(config, top, sources)


def ram_model() -> str:
    return files(__package__).joinpath("dp16kd.v").read_text()
