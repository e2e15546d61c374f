"""Files to the three types and back. A format's library is imported when the format is first used."""

from .brackets.read import read_bracket
from .formats import FRAME_SUFFIXES, PICTURE_SUFFIXES, RADIANCE_SUFFIXES
from .images import is_radiance_file, read_image, read_radiance, read_values
from .output import check_output
from .profile import read_sensor
from .series import SERIES_SUFFIXES, check_series_output, is_series, read_series
from .writing import write, write_bands, write_json, write_plain

__all__ = [
    "FRAME_SUFFIXES",
    "PICTURE_SUFFIXES",
    "RADIANCE_SUFFIXES",
    "SERIES_SUFFIXES",
    "check_output",
    "check_series_output",
    "is_radiance_file",
    "is_series",
    "read_bracket",
    "read_image",
    "read_radiance",
    "read_sensor",
    "read_series",
    "read_values",
    "write",
    "write_bands",
    "write_json",
    "write_plain",
]
