"""The merge's options, from which its flags, settings and controls derive. Light to import."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from math import inf
from os import PathLike
from typing import TYPE_CHECKING, Annotated, Any, Self

from ..core.errors import InputError
from ..core.types.option import Option, options_of

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from ..core.types.sensor import Sensor

Reference = int | str | PathLike[str] | None

DENOISE_LEVELS = ("fast", "best")
GUIDES = ("merge", "mean", "average")
ALIGN_MODES = ("auto", "global", "shift", "comet")

_DENOISE = Option(
    "How hard to work at removing noise. Use none for photometry with error bars.",
    choices=("none", *DENOISE_LEVELS),
)
_STRENGTH = Option("Multiplies the noise that the denoiser assumes: below 1 keeps more grain.", (0, 10))
_METHOD = Option(
    "How frames are combined. auto leaves out what moved; likelihood trusts every sample.",
    choices=("auto", "likelihood", "nonlocal", "cluster", "debevec", "robertson"),
)
_ALIGN = Option(
    "auto follows the camera and then parallax, global the camera alone, shift whole pixels. "
    "A tripod bracket stays untouched. comet follows what moves among stars.",
    choices=(*ALIGN_MODES, "none"),
)
_DEMOSAIC = Option(
    "How a Bayer mosaic becomes colour. auto is gradient, or a smooth one for star fields.",
    choices=("auto", "gradient", "hamilton-adams", "linear"),
)
_RESPONSE = Option(
    "How a tone curve is recovered: our spline, or after Mitsunaga and Nayar (polynomial), "
    "Debevec and Malik (least-squares) or Robertson (iterative).",
    choices=("spline", "polynomial", "least-squares", "iterative"),
)
_WEIGHTING = Option(
    "How the methods cluster, debevec and robertson weigh a sample. auto is each one's own: "
    "luminance, hat and gaussian.",
    choices=("auto", "hat", "slope", "snr", "snr-hat", "luminance", "gaussian"),
)
_CLUSTER_SIZE = Option("The frames in each cluster average: a frame and the next longer ones.", (1, inf))
_SCALE = Option(
    "Whose white is 1. reference opens in an editor as bright as that frame; shortest keeps the usual unit.",
    choices=("shortest", "reference"),
)


@dataclass(frozen=True, kw_only=True, eq=False)
class MergeOptions:
    """The keywords of `merge`, checked. Each with an `Option` is a flag, a setting and a control."""

    # A batch knows its earlier results by a digest of the settings in this order.
    denoise: Annotated[str, _DENOISE] = "fast"
    strength: Annotated[float, _STRENGTH] = 1.0
    method: Annotated[str, _METHOD] = "auto"
    align: Annotated[str, _ALIGN] = "auto"
    sensor: "Sensor | None" = None
    demosaic: Annotated[str, _DEMOSAIC] = "auto"
    response: Annotated[str, _RESPONSE] = "spline"
    weighting: Annotated[str, _WEIGHTING] = "auto"
    cluster_size: Annotated[int, _CLUSTER_SIZE] = 6
    scale: Annotated[str, _SCALE] = "shortest"
    match: str | PathLike[str] | None = None
    reference: Reference = None
    force_reference: "ArrayLike | None" = None

    def __post_init__(self) -> None:
        for name, option in MERGE_OPTIONS.items():
            option.check(name, getattr(self, name))
        if self.weighting != "auto" and not applies("weighting", self.method):
            others = ", ".join(method for method in _METHOD.choices if applies("weighting", method))
            raise InputError(f"The method {self.method} takes no weighting; these do: {others}.")
        if self.match is not None and self.scale != MergeOptions.scale:
            raise InputError("The frame to match sets the scale, so give only one of the two.")
        if self.force_reference is not None and self.method != "auto":
            raise InputError(f"Only the method auto can be forced to the reference frame, not {self.method}.")

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """Pick the options out of a function's arguments."""
        return cls(**{each.name: arguments[each.name] for each in fields(cls) if each.name in arguments})

    def of_method(self) -> dict[str, Any]:
        """The method's own options, with "auto" settled."""
        own = _OWN_OPTIONS.get(self.method, {})
        return {
            name: auto if (value := getattr(self, name)) == "auto" else type(auto)(value)
            for name, auto in own.items()
        }

    def parameters(self) -> dict[str, Any]:
        """Those that had a say, for a result's metadata."""
        shared = {name: getattr(self, name) for name in MERGE_OPTIONS if applies(name, self.method)}
        return shared | self.of_method()


MERGE_OPTIONS = options_of(MergeOptions)

# The options that only some methods take, and each one's default.
_OWN_OPTIONS: dict[str, dict[str, Any]] = {
    "cluster": {"weighting": "luminance", "cluster_size": MergeOptions.cluster_size},
    "debevec": {"weighting": "hat"},
    "robertson": {"weighting": "gaussian"},
}


def applies(name: str, method: str) -> bool:
    """Whether an option has any effect with a method."""
    return name in _OWN_OPTIONS.get(method, ()) or all(name not in own for own in _OWN_OPTIONS.values())


SERIES_FORMATS = ("ome.tif", "ome.zarr")
BATCH_FORMATS = ("auto", "exr", "tif", "fits", "hdr", "pfm", "dng", "png", "jpg", "avif", *SERIES_FORMATS)

OUTPUT_HELP = {
    "match": "A frame whose white is 1 in each result, and whose white balance RAW takes: "
    "for a panorama or a time lapse.",
    "half": "Store an EXR or TIFF in 16-bit floats.",
    "compress": "Compress an EXR, TIFF or OME-Zarr, without loss.",
    "keep_type": "Round the result to the input's integer type, in a TIFF or OME-Zarr.",
    "pyramid": "Add smaller copies of each plane to an OME-Zarr, for viewers.",
    "no_sigma": "Leave the sigma out of the file.",
    "gain_map": "Add to a JPEG what HDR screens need to show its highlights.",
}

BATCH_HELP = {
    "output": "The folder for the results, their reports and summary.csv.",
    "settings": "Options that the Merge widget saved (.json).",
    "count": "Files in each bracket. By default, times and the pattern of exposures decide.",
    "gap": "Seconds of pause that end a bracket. By default 60, or 3600 for FITS.",
    "format": "auto is ome.tif for a microscope's series, FITS for FITS frames, else EXR. "
    "dng is for editors; png, jpg and avif are pictures.",
    "axis": "For series: the axis that holds the exposures, such as t, z or c. By default the files tell.",
    "keep_type": "Round each denoised stack to its input's integer type. Merged results stay floats.",
    "scheduler": "Run on the dask cluster at this address, such as tcp://127.0.0.1:8786.",
    "dry_run": "Show the grouping, and write nothing.",
    "overwrite": "Merge everything again, and replace earlier results.",
}
