# SPDX-License-Identifier: GPL-2.0
"""Carries a command's standard streams between this process and the guest."""

import contextlib
import os
import select
import threading
import time
from typing import IO

_CHUNK = 65536


def _write(descriptor: int, data: bytes) -> None:
    while data:
        # Another process may have made the descriptor non-blocking.
        select.select([], [descriptor], [])
        with contextlib.suppress(BlockingIOError):
            data = data[os.write(descriptor, data) :]


def _in_background() -> bool:
    """Whether this is a background job, which a read of the terminal would stop."""
    try:
        return os.tcgetpgrp(0) != os.getpgrp()
    except OSError:
        return False


def feed(guest_input: IO[bytes]) -> None:
    """Starts a thread that copies standard input to the guest, and closes that at end of file."""

    def copy() -> None:
        with contextlib.suppress(OSError), guest_input:
            while select.select([0], [], []):
                if _in_background():
                    time.sleep(0.2)
                elif data := os.read(0, _CHUNK):
                    _write(guest_input.fileno(), data)
                else:
                    return

    threading.Thread(target=copy, daemon=True).start()


class Output(threading.Thread):
    """Copies one of the guest's output streams until it reads `mark`.

    The guest writes the mark, the exit status and a newline after the command's last byte. So no
    output is lost, however slowly it is read.
    """

    def __init__(self, source: IO[bytes], descriptor: int, mark: bytes) -> None:
        super().__init__(daemon=True)
        self._source, self._descriptor, self._mark = source, descriptor, mark
        self.status: int | None = None
        self.error: OSError | None = None
        self.start()

    def run(self) -> None:
        held = b""
        try:
            while data := os.read(self._source.fileno(), _CHUNK):
                data = held + data
                end = data.find(self._mark)
                if end < 0:
                    # This chunk may end with the start of the mark. The first byte of the mark
                    # occurs nowhere else in the mark.
                    end = data.rfind(self._mark[:1])
                    if end < 0 or not self._mark.startswith(data[end:]):
                        end = len(data)
                _write(self._descriptor, data[:end])
                held = data[end:]
                if b"\n" in held:
                    self.status = int(held[len(self._mark) :].partition(b"\n")[0])
                    return
            _write(self._descriptor, held)
        except OSError as error:
            self.error = error
