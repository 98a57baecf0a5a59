"""The entry point, which turns every outcome into an exit status."""

import io
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from importlib import import_module

from sherpa.utils.logging import SherpaVerbosity

from ..core.messages import message_of
from ..jobs.faults import SheetError
from ..jobs.flags import in_flags
from ..parallel import WorkerError
from ..sherpa.chatter import silenced
from .arguments import UsageError, parser
from .display import complain

_FAILED, _WRONG_USAGE, _INTERRUPTED = 1, 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``chigamma``. Returns 0, 1 if any input failed, 2 for wrong usage, or 130 if stopped."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a file's name may fit no encoding
    # A batch system's SIGTERM should keep the finished work, as Ctrl-C does.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        args = parser().parse_args(argv)
        # Sherpa logs to standard output, on import too, and XSPEC's library prints there.
        with SherpaVerbosity("CRITICAL"), _only_our_own_output():
            return int(import_module(f".{args.command}", __package__).run(args))
    except UsageError as error:
        complain(f"chigamma: {error}")
        return _WRONG_USAGE
    except KeyboardInterrupt:
        complain("Interrupted.")
        return _INTERRUPTED
    except BrokenPipeError:  # as under `| head`; Python would complain again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _FAILED
    except SheetError as error:
        for line in error.args:
            complain(line)
        return _FAILED
    except (ValueError, OSError, WorkerError) as error:
        complain(in_flags(message_of(error)))
        return _FAILED
    finally:
        signal.signal(signal.SIGTERM, before)


@contextmanager
def _only_our_own_output() -> Iterator[None]:
    """Let `print` reach standard output, and nothing that a library or a worker writes to it."""
    stream = sys.stdout
    with silenced() as real:
        if stream is not sys.__stdout__ or stream is None:  # a caller has a stream of its own
            yield
            return
        with (
            open(real, "w", encoding=stream.encoding, errors=stream.errors, closefd=False) as ours,
            redirect_stdout(ours),
        ):
            yield
