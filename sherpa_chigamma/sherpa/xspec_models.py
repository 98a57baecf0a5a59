"""The module that saved sessions name for XSPEC's models, which `xspec.models` makes."""

from importlib import import_module


def __getattr__(name: str) -> object:
    if name.startswith("XS"):
        return getattr(import_module("..xspec.models", __package__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
