"""The merge's options, as the command and the widget offer them. Light to import."""

DENOISE_LEVELS = ("fast", "best")

CHOICES: dict[str, tuple[str, ...]] = {
    "denoise": ("none", *DENOISE_LEVELS),
    "method": ("auto", "likelihood"),
    "align": ("auto", "none"),
    "demosaic": ("gradient", "hamilton-adams"),
}

DEFAULTS = {"denoise": "fast", "method": "auto", "align": "auto", "demosaic": "gradient"}

HELP = {
    "strength": "Multiplies the noise that the denoiser assumes: below 1 keeps more grain.",
    "denoise": "How hard to work at removing noise. Use none for photometry with error bars.",
    "method": "How frames are combined. auto leaves out what moved; likelihood trusts every sample.",
    "align": "How frames are brought into register. auto leaves a tripod bracket untouched.",
    "demosaic": "How a Bayer mosaic becomes colour.",
}
