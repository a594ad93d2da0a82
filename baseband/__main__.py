"""The `cmir` script, which is also `python -m baseband`."""

import atexit
import gc
import os
import signal


def run() -> None:
    # Loading takes a moment, and there is nothing to clean up before it ends.
    interruptible = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if interruptible:
        signal.signal(signal.SIGINT, lambda *_: os._exit(130))

    from baseband.cli import main

    # Or Python would spend a third of a second at exit, looking for cycles in the libraries.
    atexit.register(gc.freeze)
    main.run(interruptible)


if __name__ == "__main__":
    run()
