"""The entry point: choose a subcommand, and turn errors into messages."""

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
from seedscv._app.cli.messages import USER_ERRORS, describe
from seedscv._app.cli.notes import warnings_as_notes
from seedscv._core.libraries.offline import without_network

_FAILED = 1
_INTERRUPTED = 130
_FLAGS_THAT_YIELD = {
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


class _Parser(argparse.ArgumentParser):
    """Keeps the abbreviations that scripts use: `--co` is --color, though --compactness exists."""

    def _get_option_tuples(self, option_string: str) -> Any:
        matches = super()._get_option_tuples(option_string)
        preferred = [match for match in matches if match[1] not in _FLAGS_THAT_YIELD]
        return preferred if len(preferred) == 1 else matches


def build_parser() -> argparse.ArgumentParser:
    """The parser of the whole command."""
    parser = _Parser(
        prog="seedscv",
        description="SEEDS superpixels.",
        epilog="example: seedscv segment photo.jpg -n 400 -o labels.png --overlay overlay.png",
    )
    parser.add_argument("--version", action="version", version=f"seedscv {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND")
    segment.add_parser(subparsers)
    label.add_parser(subparsers)
    video.add_parser(subparsers)
    fit.add_parser(subparsers)
    evaluate.add_parser(subparsers)
    doctor.add_parser(subparsers)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # File names can hold any character.
    parser = build_parser()
    args = parser.parse_args(argv)
    if "run" not in args:
        parser.print_help(sys.stderr)
        return 2
    try:
        with (
            _termination_as_interrupt(),
            without_network(),
            warnings_as_notes(getattr(args, "quiet", False)),
        ):
            status: int = args.run(args)
            sys.stdout.flush()
            return status
    except KeyboardInterrupt:
        print("seedscv: interrupted", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:
        # The reader has left, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _FAILED
    except USER_ERRORS as error:
        if os.environ.get("SEEDSCV_TRACEBACK"):
            raise
        print(f"seedscv: {describe(error)}", file=sys.stderr)
        return _FAILED


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """Clean up after `kill`, a job's time limit or a closed terminal as after Ctrl-C."""
    numbers = [signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        numbers.append(signal.SIGHUP)
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    previous = {number: signal.signal(number, signal.default_int_handler) for number in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
