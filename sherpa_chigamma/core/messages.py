"""Text for the user that also knows what it says, so that no program has to read its English."""

from typing import Any, Self


class Message(str):
    """The text of a warning, a note or an error: its `parts`, with spaces between.

    Any string method gives plain text, so join messages by making another of them.

    Attributes
    ----------
    parts : tuple of str
        Each may be a message itself. A remedy is a part of its own, so that the command can
        replace it.
    kind : str
        What it says, in a few words that stay the same when the text changes.
    fields : dict
        The names and numbers in it that a program may need.
    """

    parts: tuple[str, ...]
    kind: str
    fields: dict[str, Any]

    def __new__(cls, *parts: str, kind: str = "", **fields: Any) -> Self:
        """Empty parts are left out."""
        message = super().__new__(cls, " ".join(filter(None, parts)))
        message.parts = tuple(filter(None, parts))
        message.kind = kind
        message.fields = fields
        return message

    @property
    def sentences(self) -> list["Message"]:
        """The separate things that it says. One that has a kind is not taken apart."""
        if self.kind:
            return [self]
        found = []
        for each in self.parts:
            found += each.sentences if isinstance(each, Message) else [Message(each)]
        return found


def message_of(raised: object) -> Message:
    """That of an error or a warning, which need not be one of ours."""
    first = next(iter(getattr(raised, "args", ())), None)
    return first if isinstance(first, Message) else Message(str(raised))


def about(name: object, message: str) -> str:
    """A message that starts with the name of what it is about, once."""
    return message if message.startswith(f"{name}: ") else Message(f"{name}:", message)
