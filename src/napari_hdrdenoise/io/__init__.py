"""Files to the three types and back. A format's library is imported when the format is first used."""

from .brackets import read_bracket
from .formats import FRAME_SUFFIXES, PICTURE_SUFFIXES, RADIANCE_SUFFIXES
from .images import is_radiance_file, read_image, read_radiance
from .output import check_output
from .profile import read_sensor
from .writing import write, write_json, write_plain

__all__ = [
    "FRAME_SUFFIXES",
    "PICTURE_SUFFIXES",
    "RADIANCE_SUFFIXES",
    "check_output",
    "is_radiance_file",
    "read_bracket",
    "read_image",
    "read_radiance",
    "read_sensor",
    "write",
    "write_json",
    "write_plain",
]
