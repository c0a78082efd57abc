"""SimpleITK in a process of its own, where a damaged file cannot hang or crash the caller.

It also keeps the library's remarks, which may quote a patient's details, off the terminal. This
file is run as that process, so it imports nothing from the package.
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
from typing import Any

_SECONDS, _BYTES_A_SECOND = 15, 500_000
"""The time that a call is allowed: far more than a sound file takes on a slow disk."""
_lock = threading.Lock()
_running: list[subprocess.Popen[bytes]] = []


def call(size: int, function: str, *arguments: Any) -> Any:
    """Run a function of this module there, on so many bytes. Any failure is a RuntimeError."""
    with _lock:
        if not _running:
            pipe, command = subprocess.PIPE, [sys.executable, "-P", __file__]
            _running.append(subprocess.Popen(command, -1, None, pipe, pipe, subprocess.DEVNULL))
        requests: Any = _running[0].stdin
        replies: Any = _running[0].stdout
        try:
            pickle.dump((_SECONDS + size / _BYTES_A_SECOND, function, arguments), requests, 5)
            requests.flush()
            reply = pickle.load(replies)
        except BaseException as error:
            _stop()
            if isinstance(error, EOFError | OSError | pickle.UnpicklingError):
                raise RuntimeError("SimpleITK crashed or stalled on it") from None
            raise
    if isinstance(reply, Exception):
        raise reply
    return reply


@atexit.register
def _stop() -> None:
    while _running:
        with suppress(OSError), _running.pop() as process:
            process.kill()


def _reader(path: str, kind: str) -> Any:
    reader = import_module("SimpleITK").ImageFileReader()
    reader.SetImageIO(kind)
    reader.SetFileName(path)
    return reader


def header(path: str, kind: str, tags: list[str]) -> dict[str, Any]:
    """The size, type and place of an image, and those of the `tags` that it has."""
    sitk, reader = import_module("SimpleITK"), _reader(path, kind)
    reader.ReadImageInformation()
    return {
        "size": reader.GetSize(),
        "channels": reader.GetNumberOfComponents(),
        "dtype": sitk.GetArrayFromImage(sitk.Image([1, 1], reader.GetPixelID())).dtype,
        "origin": reader.GetOrigin(),
        "spacing": reader.GetSpacing(),
        "direction": reader.GetDirection(),
        "tags": {t: reader.GetMetaData(t).strip("\0 ") for t in tags if reader.HasMetaDataKey(t)},
    }


def voxels(path: str, kind: str) -> Any:
    """The array, with X as its last axis but for any channels."""
    return import_module("SimpleITK").GetArrayFromImage(_reader(path, kind).Execute())


def write(path: str, labels: Any, origin: Any, spacing: Any, direction: Any) -> None:
    """Write an array, compressed, in the format that the name's ending stands for."""
    sitk = import_module("SimpleITK")
    image = sitk.GetImageFromArray(labels)
    image.SetOrigin(origin)
    image.SetSpacing(spacing)
    image.SetDirection(direction)
    sitk.WriteImage(image, path, True)


def _serve() -> None:
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    for stream in 0, 1:  # The library prints, and a NRRD header can name standard input.
        os.dup2(os.open(os.devnull, os.O_RDWR), stream)
    import_module("SimpleITK")
    while requests.peek():
        seconds, function, arguments = pickle.load(requests)
        faulthandler.dump_traceback_later(seconds, exit=True)
        try:
            reply = globals()[function](*arguments)
        except Exception as error:  # Its messages start with places in its own source.
            lines = [line for line in str(error).splitlines() if line.strip()]
            lines = [line for line in lines if not line.startswith("Reason:")] or ["out of memory"]
            reply = RuntimeError(lines[-1].rpartition("): ")[2])
        faulthandler.cancel_dump_traceback_later()
        pickle.dump(reply, replies, 5)
        replies.flush()
        del reply, arguments


if __name__ == "__main__":
    _serve()
