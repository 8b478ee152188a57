"""What every interface wraps: a core, with its frame store or its other streams."""

from ..rtl.config import CoreConfig
from ..rtl.shell.core import Core
from ..rtl.shell.core_wrapper import CoreWrapper
from ..rtl.shell.multi_stream_core import MultiStreamCore
from ..rtl.store.stored_core import StoredCore


def whole_core(config: CoreConfig) -> Core | CoreWrapper:
    if config.has_store:
        return StoredCore(config)
    return MultiStreamCore(config) if config.filter.neighbours else Core(config)
