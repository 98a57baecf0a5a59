"""Add a statistic or a method to those that Sherpa selects by name."""

import sys

from ..core.warning import warn
from . import private


def offer(choice: type, module_name: str) -> None:
    """Add a class to the Sherpa module that sessions read, and to the sessions that exist."""
    module = sys.modules[module_name]
    setattr(module, choice.__name__, choice)
    vars(module)["__all__"] = tuple(dict.fromkeys((*module.__all__, choice.__name__)))
    try:
        for session in private.live_sessions():
            private.add_choice(session, choice())
    except private.UnsupportedSherpaError as error:
        warn(
            "unsupported Sherpa", str(error)
        )  # astropy imports us too, and must not fail for Sherpa's sake
