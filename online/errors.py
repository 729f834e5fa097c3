"""The one exception that means "your input is wrong"."""


class InputError(ValueError):
    """Bad input. The message is short and names the file, the place in it and the cause."""
