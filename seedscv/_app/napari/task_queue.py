"""Run slow work on a background thread, one task at a time, so that the window stays responsive.

A Qt timer polls the running task, and passes its result to a callback on the GUI thread.
"""

from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

from qtpy.QtCore import QTimer

_POLL_INTERVAL_MS = 10
"""A shorter interval shows results sooner, and wakes the GUI thread more often."""


class BackgroundTask(NamedTuple):
    """`compute` runs on the background thread. `on_done` gets its result on the GUI thread."""

    title: str
    compute: Callable[[], Any]
    on_done: Callable[[Any], None]


class _RunningTask(NamedTuple):
    task: BackgroundTask
    future: Future[Any]


class TaskQueue:
    """A queue in which a new task replaces a waiting task with the same key.

    Dragging a slider therefore computes its latest value, and not every value on the way.
    `on_progress` gets the title of each task that starts, and None when the queue is empty.
    """

    def __init__(
        self,
        parent: Any,
        on_progress: Callable[[str | None], None],
        on_error: Callable[[Exception], None],
    ) -> None:
        self._on_progress = on_progress
        self._on_error = on_error
        self._waiting: dict[Hashable, BackgroundTask] = {}
        self._running: _RunningTask | None = None
        # On macOS, Qt's own threads have too small a stack for numba's compiler and for LAPACK.
        self._executor = ThreadPoolExecutor(max_workers=1, thread_name_prefix="seedscv")
        # A timer is destroyed with its parent widget. A signal from the thread could arrive later.
        self._timer = QTimer(parent, interval=_POLL_INTERVAL_MS)
        self._timer.timeout.connect(self._poll)

    @property
    def is_busy(self) -> bool:
        """Whether any task is waiting, running, or has a result that is not shown yet."""
        return bool(self._waiting or self._running)

    def add(self, key: Hashable, task: BackgroundTask) -> None:
        """Queue a task. If one with the same `key` is waiting, this one takes its position."""
        self._waiting[key] = task
        # While a task is running or its result is being shown, `_poll` controls the timer.
        if not self._running and not self._timer.isActive():
            self._timer.start()

    def _poll(self) -> None:
        """Deliver the running task's result if it is ready, and start the next task."""
        if self._running:
            task, future = self._running
            if not future.done():
                return
            # A callback that adds a layer can process Qt's events, which would call this again.
            self._timer.stop()
            try:
                task.on_done(future.result())
            except Exception as error:
                self._on_error(error)
            self._running = None
        if self._waiting:
            oldest_key = next(iter(self._waiting))
            task = self._waiting.pop(oldest_key)
            self._running = _RunningTask(task, self._executor.submit(task.compute))
            self._timer.start()
        self._on_progress(self._running.task.title if self._running else None)
