"""Running several solves at once, in threads, while the caller's thread hears of them.

On the CPU, a slice for each core beats all cores on each slice. On a GPU, one slice's work fills
the time in which another waits for a number.
"""

from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from queue import Empty, SimpleQueue
from threading import Event
from typing import Any, TypeVar

Result = TypeVar("Result")
Report = Callable[..., None]
Task = Callable[[Report], Result]


class _Abandoned(Exception):
    pass


def side_by_side(
    tasks: Iterable[Task[Result]], workers: int, report: Report
) -> Generator[Result, None, None]:
    """Yield results as they come. A task is drawn only when a worker is free for it.

    If a task fails, those under way finish first. If `report` raises, they are abandoned.
    """
    if workers == 1:
        yield from (task(report) for task in tasks)
        return
    events: SimpleQueue[Future[Result] | tuple[Any, ...]] = SimpleQueue()
    abandoned, waiting, running = Event(), iter(tasks), 0
    errors: list[BaseException] = []

    def relay(*arguments: Any) -> None:
        if abandoned.is_set():
            raise _Abandoned
        events.put(arguments)

    with ThreadPoolExecutor(workers) as pool:
        try:
            while True:
                try:
                    while running < workers and not errors and (task := next(waiting, None)):
                        pool.submit(task, relay).add_done_callback(events.put)
                        running += 1
                except Exception as error:
                    errors.append(error)
                if not running:
                    break
                try:
                    event = events.get(timeout=1)  # Windows cannot interrupt an endless wait
                except Empty:
                    continue
                if isinstance(event, tuple):
                    report(*event)
                    continue
                running -= 1
                if failure := event.exception():
                    errors.append(failure)
                else:
                    yield event.result()
        finally:
            abandoned.set()
    if errors:
        raise errors[0]
