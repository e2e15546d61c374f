"""napari's pop-ups, with the user's text kept as text."""

import re
from traceback import walk_stack
from typing import Any

from napari.utils.notifications import notification_manager, show_warning

from ..core.errors import InputError


def literal(text: str) -> str:
    """For a label that is not ours to configure. Qt would take "<b>" or "&lt;" for markup, and a progress
    bar "%p" for its value. An invisible word joiner breaks them up."""
    return re.sub(r"<|&(?=lt;)|%(?=[mpv])", "\\g<0>\N{WORD JOINER}", text)


def warn(sentence: str) -> None:
    show_warning(literal(sentence))


def opened_in_window() -> bool:
    """Whether a drop or File > Open called the reader, and not a script. napari does not tell its readers."""
    return any(frame.f_code.co_name == "_qt_open" for frame, _ in walk_stack(None))


def _keep_literal(notification: Any) -> None:
    """Our errors also reach pop-ups through napari: from a writer, or a plane that is made when shown."""
    if isinstance(getattr(notification, "exception", None), InputError):
        notification.message = literal(notification.message)


notification_manager.notification_ready.connect(_keep_literal, position="first")
