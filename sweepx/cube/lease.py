"""Keeps two runs from writing one cube, on any store and between hosts.

A run writes a file of its own and then looks at the others, so of two that start together at least one sees
the other. It renews the file every second. A file whose process is gone, or that nobody renews, is removed;
its owner, if it was only asleep, finds that out before it writes again. No two clocks are compared.
"""

import contextlib
import json
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sweepx.cube.stores import SCRATCH, Store
from sweepx.errors import InputError, SweepxError

RENEW_SECONDS = 1.0
STALE_SECONDS = 20.0

_LOCKS = "_sweepx/locks"
_POLL_SECONDS = 0.05

Claim = dict[str, Any]


class Lease:
    """A context in which no other lease of this `kind` is held, except those that `allows` accepts.

    With `wait`, a live holder is waited for; otherwise it is an InputError.
    """

    def __init__(
        self,
        files: Store,
        kind: str,
        claim: Claim | None = None,
        *,
        allows: Callable[[Claim], bool] = lambda other: False,
        wait: bool = False,
        notify: Callable[[str], None] = lambda message: None,
    ) -> None:
        self.key = f"{_LOCKS}/{kind}-{uuid.uuid4().hex}"
        self._files, self._kind, self._allows, self._wait, self._notify = files, kind, allows, wait, notify
        self._claim = {
            **(claim or {}),
            "host": socket.gethostname(),
            "pids": _pid_space(),
            "pid": os.getpid(),
        }
        self._renewals = 0
        self._seen: dict[str, tuple[Any, float]] = {}
        self._released = threading.Event()
        self._renewer = threading.Thread(target=self._keep, daemon=True)

    def __enter__(self) -> "Lease":
        try:
            self._renew()
            while self._rivals():
                # Stand back, so that of several that arrived together one gets through.
                self._files.remove(self.key)
                while self._rivals():
                    time.sleep(_POLL_SECONDS)
                time.sleep(random.uniform(0, 4 * _POLL_SECONDS))
                self._renew()
        except BaseException:
            self._release()
            raise
        self._renewer.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._released.set()
        self._renewer.join()
        self._release()

    def _release(self) -> None:
        with contextlib.suppress(SweepxError):  # One left behind goes stale.
            self._files.remove(self.key)
            if self._files.read("_sweepx/plan.json") is None:  # A run that never began leaves nothing.
                self._files.remove_empty_folders(SCRATCH)
                self._files.remove_empty_folders(_LOCKS)

    def _renew(self) -> None:
        self._renewals += 1
        self._files.write(self.key, json.dumps({**self._claim, "renewals": self._renewals}).encode())

    def _keep(self) -> None:
        while not self._released.wait(RENEW_SECONDS):
            with contextlib.suppress(SweepxError):  # The run's own writes report a full disk.
                if self._files.read(self.key) is None:
                    return
                self._renew()

    def _rivals(self) -> bool:
        keys = [f"{_LOCKS}/{name}" for name in self._files.names(_LOCKS) if name.startswith(f"{self._kind}-")]
        return sum(self._stands_in_the_way(key) for key in keys if key != self.key) > 0

    def _stands_in_the_way(self, key: str) -> bool:
        data = self._files.read(key)
        if data is None:
            return False
        other = _claim_in(data)
        local = other.get("pids") == self._claim["pids"]
        if local and not _is_running(other.get("pid")):
            self._files.remove(key)
            return False
        if other and self._allows(other):
            return False
        holder = f"process {other.get('pid')} on {other.get('host')}"
        if key not in self._seen and not local and not self._wait:
            self._notify(
                f"The cube is locked by {holder}. Waiting up to {STALE_SECONDS:g} s for a sign of life."
            )
        before, since = self._seen.setdefault(key, (data, time.monotonic()))
        if data != before:
            if not self._wait:
                message = f"another run is writing this cube ({holder}). Let it finish, or stop it first."
                raise InputError(message, self._files.location)
            self._seen[key] = (data, time.monotonic())
        elif time.monotonic() - since > STALE_SECONDS:
            self._files.remove(key)
            return False
        return True


def require_lease(files: Store, key: str) -> None:
    """Called before each write, by the holder or by its workers."""
    if files.read(key) is None:
        raise SweepxError(
            f"{files.location}: this run's lock is gone, so it stops. Another run has taken the cube over, "
            "or the cube was moved or removed."
        )


def _claim_in(data: bytes) -> Claim:
    with contextlib.suppress(ValueError):
        if isinstance(claim := json.loads(data), dict):
            return claim
    return {}


def _pid_space() -> str:
    """Equal for two processes if they mean the same by a process id. Containers may share a host name."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text() + str(Path("/proc/self/ns/pid").readlink())
    except OSError:
        return socket.gethostname()


def _is_running(pid: Any) -> bool:
    if os.name != "posix" or not isinstance(pid, int) or pid <= 0:
        return True
    try:
        os.kill(pid, 0)
    except (ProcessLookupError, OverflowError):
        return False
    except PermissionError:
        pass
    return True
