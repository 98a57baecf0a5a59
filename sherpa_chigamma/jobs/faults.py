"""The error of a table of sources, which the command can name without loading the readers."""


class SheetError(ValueError):
    """A table of sources cannot be used. Each argument is a line that names one fault."""
