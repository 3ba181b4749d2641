"""Ctrl-C. Python hears it only between steps of its own, and XLA may compile for many seconds."""

import os
import signal
import socket
import sys
import threading
import time

from tbjax.files.unfinished import abandon

_GRACE = 2.0  # seconds in which the command may stop by itself


def stop_promptly() -> None:
    """From now on, Ctrl-C says so at once, and ends the process within moments."""
    heard, told = socket.socketpair()
    told.setblocking(False)
    signal.set_wakeup_fd(told.fileno())

    def watch() -> None:
        with heard, told:
            while signal.SIGINT not in heard.recv(64):
                pass
            print("\nInterrupted. What was finished is kept.", file=sys.stderr, flush=True)
            time.sleep(_GRACE)
            abandon()
            if sys.stderr.isatty():
                print("\x1b[?25h", end="", file=sys.stderr, flush=True)  # a bar hid the cursor
            os._exit(130)

    threading.Thread(target=watch, daemon=True).start()
