"""The two ways a run can be refused. Each message is one line: the cause, then the remedy."""


class InputError(ValueError):
    """One input or output cannot be processed; the rest of a batch goes on (exit 1)."""


class OptionError(ValueError):
    """The options are wrong (exit 2)."""
