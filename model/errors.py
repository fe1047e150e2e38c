"""The errors that reach a user. Each message names the cause and, where there is one, the mend."""


class IirforgeError(Exception):
    """Base of every error that iirforge raises on purpose."""


class InputError(IirforgeError, ValueError):
    """An argument, a specification or a file is malformed. The command line exits with 2."""


class UnreachableError(IirforgeError):
    """A well-formed specification cannot be met. The command line exits with 1."""


class ToolError(IirforgeError):
    """A compiler, simulator or synthesis tool is missing or failed. The command exits with 2."""
