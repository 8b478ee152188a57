"""The errors that reach a user as one line."""


class UnspeckError(Exception):
    """A failure whose message names the cause and the cure."""


class InputError(UnspeckError, ValueError):
    """A picture, file or option that cannot be used as given."""


class ToolError(UnspeckError, RuntimeError):
    """A simulator, compiler or FPGA tool is missing or has failed."""


class AmbiguousDataWarning(UserWarning):
    """`auto` saw something that may be damage or part of the scene, and left it."""


#: An attribute of a logged warning that must not wait until its job has succeeded.
AT_ONCE = "at_once"
