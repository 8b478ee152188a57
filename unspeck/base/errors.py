"""The errors that reach a user as one line."""


class UnspeckError(Exception):
    """A failure whose message names the cause and the cure."""


class InputError(UnspeckError, ValueError):
    """A picture, file or option that cannot be used as given."""


class ToolError(UnspeckError, RuntimeError):
    """A simulator, compiler or FPGA tool is missing or has failed."""
