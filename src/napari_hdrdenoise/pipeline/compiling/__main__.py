"""A compiler process."""

import gc
import os
import sys
import threading


def _end_with_parent() -> None:
    """The parent's end of the pipe closes however it ends, even if it is killed."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    gc.set_threshold(200_000)
    from .programmes import take_part

    take_part(sys.argv[1])
    os._exit(0)
