"""The merge's options, as the command and the widget offer them. Light to import."""

DENOISE_LEVELS = ("fast", "best")

ALIGN_MODES = ("auto", "global", "shift")

CHOICES: dict[str, tuple[str, ...]] = {
    "denoise": ("none", *DENOISE_LEVELS),
    "method": ("auto", "likelihood", "nonlocal", "cluster", "debevec", "robertson"),
    "align": (*ALIGN_MODES, "none"),
    "demosaic": ("auto", "gradient", "hamilton-adams", "linear"),
    "response": ("spline", "polynomial", "least-squares", "iterative"),
    "weighting": ("auto", "hat", "slope", "snr", "snr-hat", "luminance", "gaussian"),
}

DEFAULTS = {"denoise": "fast", "method": "auto", "align": "auto", "demosaic": "auto"}
DEFAULTS |= {"response": "spline", "weighting": "auto"}
CLUSTER_SIZE = 6

HELP = {
    "strength": "Multiplies the noise that the denoiser assumes: below 1 keeps more grain.",
    "denoise": "How hard to work at removing noise. Use none for photometry with error bars.",
    "method": "How frames are combined. auto leaves out what moved; likelihood trusts every sample.",
    "align": "auto follows the camera and then parallax, global the camera alone, shift whole pixels. "
    "A tripod bracket stays untouched.",
    "demosaic": "How a Bayer mosaic becomes colour. auto is gradient, or linear for star fields.",
    "response": "How a tone curve is recovered: our spline, or after Mitsunaga and Nayar (polynomial), "
    "Debevec and Malik (least-squares) or Robertson (iterative).",
    "weighting": "How the methods cluster, debevec and robertson weigh a sample. auto is each one's own: "
    "luminance, hat and gaussian.",
    "cluster_size": "The frames in each cluster average: a frame and the next longer ones.",
}

BATCH_FORMATS = ("auto", "exr", "tif", "fits", "hdr", "pfm", "png", "jpg")

BATCH_HELP = {
    "output": "The folder for the results, their reports and summary.csv.",
    "settings": "Options that the Merge widget saved (.json).",
    "count": "Files in each bracket. By default, times and the pattern of exposures decide.",
    "gap": "Seconds of pause that end a bracket. By default 60, or 3600 for FITS.",
    "format": "auto is FITS for FITS frames, and else EXR. png and jpg are tone mapped.",
    "scheduler": "Run on the dask cluster at this address, such as tcp://127.0.0.1:8786.",
    "dry_run": "Show the grouping, and write nothing.",
    "overwrite": "Merge everything again, and replace earlier results.",
}
