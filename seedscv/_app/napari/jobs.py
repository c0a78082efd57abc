"""Work off the interface's thread, one job at a time."""

from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

from qtpy.QtCore import QTimer

_POLL_MS = 10


class Job(NamedTuple):
    """`work` runs on the other thread, and `show` is given its result on the interface's."""

    title: str
    work: Callable[[], Any]
    show: Callable[[Any], None]


class Jobs:
    """A queue in which a job replaces a waiting one of its kind, so a slider never lags behind.

    `on_change` is given the title of the job that runs, or None when all are done.
    """

    def __init__(
        self,
        parent: Any,
        on_change: Callable[[str | None], None],
        on_error: Callable[[Exception], None],
    ) -> None:
        self._on_change, self._on_error = on_change, on_error
        self._waiting: dict[Hashable, Job] = {}
        self._running: tuple[Job, Future[Any]] | None = None
        # Not Qt's threads: on macOS their stacks are too small for numba's compiler and LAPACK.
        self._thread = ThreadPoolExecutor(1, "seedscv")
        # The timer dies with its parent, whereas a signal could reach a widget that is gone.
        self._timer = QTimer(parent, interval=_POLL_MS)
        self._timer.timeout.connect(self._advance)

    @property
    def is_busy(self) -> bool:
        """Whether a result is still to be shown."""
        return bool(self._waiting or self._running)

    def add(self, kind: Hashable, job: Job) -> None:
        """Run a job after those that wait."""
        self._waiting[kind] = job
        if not self._timer.isActive():
            self._timer.start()

    def _advance(self) -> None:
        if self._running:
            job, future = self._running
            if not future.done():
                return
            self._timer.stop()  # Adding a layer can process events, and so call this again.
            try:
                job.show(future.result())
            except Exception as error:
                self._on_error(error)
            self._running = None
        if self._waiting:
            job = self._waiting.pop(next(iter(self._waiting)))
            self._running = job, self._thread.submit(job.work)
            self._timer.start()
        self._on_change(self._running[0].title if self._running else None)
