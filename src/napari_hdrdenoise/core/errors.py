"""The errors that the package raises on purpose."""

from collections.abc import Collection


class InputError(ValueError):
    """Input that the user can mend. The message is one sentence naming the file and the cause."""


class Cancelled(Exception):
    """The user stopped the work."""


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse an option that is none of its choices."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")
