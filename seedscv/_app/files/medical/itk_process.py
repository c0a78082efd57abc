"""Run SimpleITK in a worker process, where a damaged file cannot hang or crash the caller.

The worker also keeps the library's warnings, which may quote a patient's details, off the terminal.
It is started on first use, and exchanges pickled requests and replies through its standard
streams. This file is also the worker's script, so it imports nothing from the package.
"""

import atexit
import faulthandler
import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

_BASE_TIMEOUT_SECONDS = 15
"""Every call may take this long. More would make the user wait longer for a stalled read."""
_MIN_BYTES_PER_SECOND = 500_000
"""A large file gets extra time at this rate, which is far below that of a slow disk."""

_lock = threading.Lock()
_worker: "subprocess.Popen[bytes] | None" = None


def is_installed() -> bool:
    """Whether SimpleITK is installed. This does not import it."""
    return find_spec("SimpleITK") is not None


def read_information(path: Path, image_io: str) -> dict[str, Any]:
    """Return an image's size, channels, dtype, origin, spacing and direction, in ITK's terms.

    `image_io` is ITK's name for the format. Any failure is a RuntimeError.
    """
    information: dict[str, Any] = _call_worker("information", path, image_io, path.stat().st_size)
    return information


def read_voxels(path: Path, image_io: str, n_bytes: int) -> Any:
    """Return an image of about `n_bytes` as an array whose last axes are X and any channels.

    `image_io` is ITK's name for the format. Any failure is a RuntimeError.
    """
    return _call_worker("voxels", path, image_io, n_bytes)


def _call_worker(task: str, path: Path, image_io: str, n_bytes: int) -> Any:
    global _worker
    timeout = _BASE_TIMEOUT_SECONDS + n_bytes / _MIN_BYTES_PER_SECOND
    with _lock:
        if _worker is None:
            _worker = subprocess.Popen(
                [sys.executable, "-P", __file__],  # -P keeps this folder off the import path.
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
            )
        requests: Any = _worker.stdin
        replies: Any = _worker.stdout
        try:
            pickle.dump((task, os.path.abspath(path), image_io, timeout), requests)
            requests.flush()
            reply = pickle.load(replies)
        except BaseException as error:
            _stop_worker()
            if isinstance(error, EOFError | OSError | pickle.UnpicklingError):
                raise RuntimeError("SimpleITK crashed or stalled on it") from None
            raise
    if isinstance(reply, Exception):
        raise reply
    return reply


@atexit.register
def _stop_worker() -> None:
    global _worker
    if _worker is not None:
        with suppress(OSError), _worker:
            _worker.kill()
        _worker = None


def _serve_requests() -> None:
    """The worker's main loop, which ends when the caller closes the pipe."""
    requests = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    # The library prints to standard output, and a NRRD header can make it read standard input.
    for descriptor in 0, 1:
        os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
    sitk = import_module("SimpleITK")
    while requests.peek():
        task, path, image_io, timeout = pickle.load(requests)
        faulthandler.dump_traceback_later(timeout, exit=True)  # This works inside compiled code.
        try:
            reply = _run_task(sitk, task, path, image_io)
        except Exception as error:
            reply = RuntimeError(_cause_of(error))
        faulthandler.cancel_dump_traceback_later()
        pickle.dump(reply, replies, pickle.HIGHEST_PROTOCOL)
        replies.flush()
        del reply  # Free the voxels while the caller works.


def _run_task(sitk: Any, task: str, path: str, image_io: str) -> Any:
    # On Windows, ITK cannot open a path with non-ASCII characters, but Python can enter its folder.
    folder, name = os.path.split(path)
    os.chdir(folder)
    try:
        reader = sitk.ImageFileReader()
        reader.SetImageIO(image_io)
        reader.SetFileName(os.path.join(os.curdir, name))
        if task == "voxels":
            return sitk.GetArrayFromImage(reader.Execute())
        reader.ReadImageInformation()
        return {
            "size": reader.GetSize(),
            "channels": reader.GetNumberOfComponents(),
            "dtype": sitk.GetArrayFromImage(sitk.Image([1, 1], reader.GetPixelID())).dtype,
            "origin": reader.GetOrigin(),
            "spacing": reader.GetSpacing(),
            "direction": reader.GetDirection(),
        }
    finally:
        os.chdir(sys.prefix)  # Windows cannot delete a folder while it is a working directory.


def _cause_of(error: Exception) -> str:
    """Return the last line of ITK's message, without the location in ITK's source code."""
    lines = [line for line in str(error).splitlines() if line.strip()]
    lines = [line for line in lines if not line.startswith("Reason:")]
    return lines[-1].rpartition("): ")[2] if lines else "out of memory"


if __name__ == "__main__":
    _serve_requests()
