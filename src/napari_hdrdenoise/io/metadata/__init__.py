"""What files say beside their pixels, in the dialects that several formats share."""

import numpy as np


def positive(value: object) -> float | None:
    """A stated number, or None for the many ways in which files say that they do not know."""
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, ArithmeticError):
        return None
    return number if 0 < number < np.inf and not isinstance(value, bool) else None
