"""Helper processes, which last from one fit to the next.

Each is a fresh interpreter that never imports the user's script, so that needs no main guard.
It talks only to its parent, through their pipes, and ends when those close.
"""

import atexit
import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

import numpy as np

_KEPT = 3  # owners that a helper holds, so that each is sent once
_LINGER = 300  # seconds for which an idle helper waits for another fit
_ONE_THREAD = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
# Ctrl-C is for the parent to handle.
_PROGRAM = f"""
import signal
signal.signal(signal.SIGINT, signal.SIG_IGN)
from {__name__} import serve
serve()
"""

_spare: dict["Helper", threading.Timer] = {}


class Helper:
    def __init__(self) -> None:
        path = os.pathsep.join(os.path.abspath(each) for each in sys.path)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={**os.environ, **dict.fromkeys(_ONE_THREAD, "1"), "PYTHONPATH": path},
        )
        self._held: dict[int, bytes] = {}
        self._turn = threading.Lock()  # it may still be at a task that the last fit dropped

    @classmethod
    def hired(cls) -> "Helper":
        """A spare one, or a new one."""
        with suppress(KeyError):
            while True:
                helper, timer = _spare.popitem()
                timer.cancel()
                if helper.is_alive:
                    return helper
                helper.kill()
        return cls()

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def run(self, task: bytes, key: int = 0, owner: bytes = b"") -> list[Any]:
        """The result of a pickled function and its arguments, in a list; or [] if it raised.

        The pickled ``owner`` goes before those arguments. An error here means that it has died.
        """
        source, sink = self._process.stdout, self._process.stdin
        assert source and sink
        with self._turn:
            pickle.dump((task, key, b"" if key in self._held else owner), sink, -1)
            sink.flush()
            _hold(self._held, key, b"")
            return pickle.load(source)

    def rest(self) -> None:
        _spare[self] = timer = threading.Timer(_LINGER, self.retire)
        timer.daemon = True
        timer.start()

    def retire(self) -> None:
        if _spare.pop(self, None):
            self.kill()

    def kill(self) -> None:
        self._process.kill()
        with suppress(OSError), self._process:  # closes the pipes, and waits
            pass


def _hold(held: dict[int, Any], key: int, value: Any) -> None:
    """Both ends keep the latest few by this one rule, and so agree."""
    if key:
        held[key] = held.pop(key, value)
        if len(held) > _KEPT:
            del held[next(iter(held))]


def keep_freed_memory() -> None:
    """Once it has freed a block this large, glibc stops returning smaller ones to the system.

    Fetching their pages again at every step would cost up to a third of the time.
    """
    np.empty(4_000_000)


def serve() -> None:
    """The life of a helper."""
    source, sink = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a print must not land among the results
    keep_freed_memory()
    np.seterr(all="ignore")
    held: dict[int, Any] = {}
    while True:
        task, key, owner = pickle.load(source)
        _hold(held, key, owner)
        try:
            if isinstance(held.get(key), bytes):
                held[key] = pickle.loads(held[key])
            function, *arguments = pickle.loads(task)
            reply = pickle.dumps([function(*([held[key]] if key else []), *arguments)], -1)
        except Exception:  # the parent does it again, and meets any true fault itself
            reply = pickle.dumps([])
        sink.write(reply)
        sink.flush()


@atexit.register
def _retire_all() -> None:
    for helper in list(_spare):
        helper.retire()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_spare.clear)
