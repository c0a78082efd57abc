"""The entry point of the command: parse the arguments, run a subcommand, and report its errors."""

import argparse
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from seedscv import __version__
from seedscv._app.cli import doctor, evaluate, fit, label, segment, video
from seedscv._app.cli.messages import USER_ERRORS, one_line_message, warnings_as_notes
from seedscv._core.libraries.offline import without_network

_EXIT_FAILURE = 1
_EXIT_USAGE = 2
_EXIT_INTERRUPTED = 130

_LOW_PRIORITY_FLAGS = {
    "--compactness",
    "--sigma",
    "--specks",
    "--spacing",
    "--edges",
    "--polygons",
    "--min-size",
    "--score",
    "--maximum",
    "--valid-count",
}
"""Flags that share a prefix with an older flag. An ambiguous abbreviation means the older one."""
_NEWER_LABEL_FLAGS = {"--layer", "--median", "--minimum", "--tile", "--valid-count"}
"""Flags that ``label`` got later than ``segment``, and that share a prefix with its older flags."""


class _StableAbbreviationParser(argparse.ArgumentParser):
    """A parser in which a new flag does not break the abbreviations that scripts already use.

    For example, ``--co`` means ``--color``, although it is also a prefix of ``--compactness``.
    """

    def _get_option_tuples(self, option_string: str) -> Any:
        matches = super()._get_option_tuples(option_string)
        # Each match is a tuple whose second item is the flag's full name.
        if self.prog.endswith(" label"):
            matches = [match for match in matches if match[1] not in _NEWER_LABEL_FLAGS] or matches
        preferred = [match for match in matches if match[1] not in _LOW_PRIORITY_FLAGS]
        return preferred if len(preferred) == 1 else matches


def build_parser() -> argparse.ArgumentParser:
    """Build the parser of the command and all its subcommands."""
    parser = _StableAbbreviationParser(
        prog="seedscv",
        description="Split images into superpixels with the SEEDS algorithm. A superpixel is a "
        "small connected region of similar pixels.",
        epilog="example: seedscv segment photo.jpg -n 400 -o labels.png --overlay overlay.png",
    )
    parser.add_argument("--version", action="version", version=f"seedscv {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND")
    for subcommand in segment, label, video, fit, evaluate, doctor:
        subcommand.add_parser(subparsers)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A file name can hold characters that the terminal's encoding lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    parser = build_parser()
    args = parser.parse_args(argv)
    if "run" not in args:
        parser.print_help(sys.stderr)
        return _EXIT_USAGE
    try:
        with _termination_as_interrupt(), without_network(), warnings_as_notes(args.quiet):
            status: int = args.run(args)
            sys.stdout.flush()
            return status
    except KeyboardInterrupt:
        print("seedscv: interrupted", file=sys.stderr)
        return _EXIT_INTERRUPTED
    except BrokenPipeError:
        # The program that reads our output has exited, as `head` does. Discard the rest of the
        # output, or Python would report the same error again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _EXIT_FAILURE
    except USER_ERRORS as error:
        if os.environ.get("SEEDSCV_TRACEBACK"):
            raise
        print(f"seedscv: {one_line_message(error)}", file=sys.stderr)
        return _EXIT_FAILURE


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """Raise KeyboardInterrupt on SIGTERM and SIGHUP, so that temporary files are removed."""
    signals = [signal.SIGTERM]
    # Windows has no SIGHUP. Under `nohup` it is ignored, and must stay ignored.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signals.append(signal.SIGHUP)
    if threading.current_thread() is not threading.main_thread():
        signals = []  # Only the main thread may install handlers.
    previous = {number: signal.signal(number, signal.default_int_handler) for number in signals}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
