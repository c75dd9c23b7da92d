"""How the numerics report progress without knowing who listens."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

# Marks one step as done; returns True if the listener asks to stop.
Tick = Callable[[], bool]
Listener = Callable[[str, int | None], AbstractContextManager[Tick]]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def task(name: str, steps: int | None = None) -> AbstractContextManager[Tick]:
    """Announce a loop of at most `steps` steps."""
    listener = _listener.get()
    return nullcontext(lambda: False) if listener is None else listener(name, steps)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
