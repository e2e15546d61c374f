"""What denoising measured and did, as metadata and in words."""

from typing import Any

import numpy as np

from ...core.noise.misfit import noise_sigma
from ...core.noise.single_image import NoiseCurve
from ...core.types.radiance import Radiance
from ...core.types.sensor import Sensor
from ...core.types.series import Series

_DISAGREEMENT = 1.3  # between the sigma that was given and the one that the pixels show


def describe_denoising(clean: Radiance | Series) -> str:
    """What `denoise` measured and did, in a few lines. Empty if it has not run."""
    if not (found := clean.metadata.get("denoising")):
        return ""
    if isinstance(clean, Radiance):
        return "\n".join(_findings_in_words(found))
    names = clean.channels or [f"Channel {number}" for number in range(len(found))]
    return "\n".join(
        " ".join([f"{name}."] * (len(found) > 1) + _findings_in_words(each))
        for name, each in zip(names, found, strict=False)
    )


def removed_noise(noisy: Radiance, clean: Radiance) -> np.ndarray:
    """What denoising took away, in units of sigma."""
    sigma = np.ones_like(noisy.image) if (stored := noise_sigma(clean)) is None else stored
    return np.divide(noisy.image - clean.image, sigma, out=np.zeros_like(sigma), where=sigma > 0)


def is_denoised(radiance: Radiance | Series) -> bool:
    return radiance.metadata.get("parameters", {}).get("denoise", "none") != "none"


def disagreements(curves: list[NoiseCurve], sensor: Sensor) -> list[str]:
    if sensor.gain is None and sensor.read_noise is None:
        return []
    excesses = [curve.excess() for curve in curves]
    if min(excesses) >= 1 / _DISAGREEMENT and max(excesses) <= _DISAGREEMENT:
        return []
    worst = max(excesses, key=lambda excess: max(excess, 1 / (excess + 1e-30)))
    return [
        f"The pixels show {worst:.2g} times the noise of the sensor as given, which is used. "
        "Check its gain, offset and read noise, or leave them out."
    ]


def curve_to_json(curve: NoiseCurve, sensor: Sensor) -> dict[str, Any]:
    """One image cannot tell an offset from an even background, so its darkest level stands in for both."""
    level = float(curve.levels[0]) if sensor.black is None else sensor.black
    return {
        "gain": curve.gain if curve.follows_line else None,
        "level": level,
        "sigma": float(np.sqrt(curve.variance(np.array(level)))),
    }


def _curve_in_words(curve: dict[str, Any]) -> str:
    gain = "not a straight line" if curve["gain"] is None else f"gain {curve['gain']:.3g}"
    return f"{gain}, sigma {curve['sigma']:.3g} at the value {curve['level']:.4g}"


def _findings_in_words(found: dict[str, Any]) -> list[str]:
    names = ("Noise",) if len(found["noise"]) == 1 else ("Red", "Green", "Blue")
    lines = [f"{name}: {_curve_in_words(curve)}." for name, curve in zip(names, found["noise"], strict=False)]
    if "depths" in found:
        used = " by ".join(f"{depth} along {axis}" for axis, depth in found["depths"].items() if depth > 1)
        return [*lines, f"Planes denoised together: {used}." if used else "Each plane is denoised alone."]
    return [
        *lines,
        f"Hot or noisy pixels mended: {found['mended']}. Left blank: {found['blank']:.0%}. "
        f"Plain smoothing: {found['smoothing']:.0%}.",
    ]
