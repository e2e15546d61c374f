"""A city's waterfront at night."""

import numpy as np
from scipy import ndimage

from .drawing import coordinates, soft_step, texture

_SHORE = 0.66  # image heights from the top
_TUNGSTEN, _SODIUM, _FLUORESCENT = (1.0, 0.62, 0.28), (1.0, 0.5, 0.14), (0.7, 0.88, 1.0)
_NEONS = ((1.0, 0.06, 0.16), (0.06, 0.7, 1.0), (0.15, 1.0, 0.35))


def night_scene(shape: tuple[int, int] = (768, 1152), seed: int = 0) -> np.ndarray:
    """Float32 linear sRGB radiance: walls near 1e-4, windows near 1e-2, and lamps up to 1."""
    random = np.random.default_rng(seed)
    scene = _sky(shape, random)
    _add_skyline(scene, random, tallest=0.44, widest=0.11, haze=0.55)
    _add_skyline(scene, random, tallest=0.25, widest=0.17, haze=0.0)
    _add_promenade(scene)
    _add_water(scene, random)
    scene = ndimage.gaussian_filter(scene, (0.7, 0.7, 0))  # the lens
    return np.minimum(scene, 1, dtype=np.float32)


def _sky(shape: tuple[int, int], random: np.random.Generator) -> np.ndarray:
    y, x = coordinates(shape)
    low = (np.minimum(y / _SHORE, 1) ** 3)[..., None]
    sky = (1 - low) * (1.2e-4, 2.4e-4, 7.5e-4) + low * (1.7e-3, 0.95e-3, 1.1e-3)
    from_moon = np.hypot(y - 0.15, x - 0.78 * shape[1] / shape[0])[..., None]
    clouds = soft_step(texture(shape, random, 1.7, stretch=3.5) - 0.3, 0.7)[..., None]
    moonlight = 9e-3 / (1 + (from_moon / 0.045) ** 2) * (0.8, 0.88, 1.0)
    sky = sky + moonlight * (0.25 + clouds) + clouds * (3e-4, 2.6e-4, 3.2e-4)
    seas = np.exp(0.35 * texture(shape, random, 0.9))[..., None]
    return (sky + 0.12 * seas * soft_step(0.03 - from_moon, 0.0006) * (1.0, 0.96, 0.86)).astype(np.float32)


def _add_skyline(
    scene: np.ndarray, random: np.random.Generator, *, tallest: float, widest: float, haze: float
) -> None:
    height, width = scene.shape[:2]
    grain = np.exp(0.22 * texture((height, width), random, 0.8))[..., None]
    left = -0.02
    while left * height < width:
        wide, tall = widest * random.uniform(0.5, 1), tallest * random.uniform(0.4, 1)
        rows = slice(round((_SHORE - tall) * height), round(_SHORE * height))
        box = rows, slice(max(round(left * height), 0), round((left + wide) * height))
        left += wide + random.uniform(0, 0.02)
        if scene[box].size:
            front = _facade(scene[box].shape, height, random, far=haze > 0) * grain[box]
            scene[box] = (1 - haze) * front + 0.6 * haze * scene[box]


def _facade(shape: tuple[int, ...], height: int, random: np.random.Generator, *, far: bool) -> np.ndarray:
    """A wall lit from the street, with a grid of windows, and perhaps a neon sign."""
    y, x = np.ogrid[: shape[0], : shape[1]]
    storey = max(height * random.uniform(0.016, 0.022) * (0.65 if far else 1), 2)
    bays = max(round(shape[1] / (storey * random.uniform(0.7, 1.2))), 1)
    floor, down = np.divmod(y / storey, 1)
    bay, across = np.divmod((x + 0.5) * bays / shape[1], 1)
    glass = (np.abs(down - 0.55) < 0.26) & (np.abs(across - 0.5) < 0.29) & (floor > 0)

    rooms = (int(floor.max()) + 1, bays)
    lit = (random.random(rooms) < random.uniform(0.25, 0.6)) * 6e-3 * random.lognormal(0, 1, rooms)
    lamps = np.where((random.random(rooms) < random.choice([0.1, 0.8]))[..., None], _FLUORESCENT, _TUNGSTEN)
    indoors = (lit[..., None] * lamps)[floor.astype(int), bay.astype(int)] * (1.4 - down[..., None])

    street = np.exp((y - shape[0]) / (0.04 * height))[..., None] * _SODIUM
    wall = random.uniform(0.5, 1, 3) ** 0.5 * (2.5e-3 * street + (1.6e-4, 1.7e-4, 2.6e-4))
    front = np.where(glass[..., None], indoors + 6e-5, wall * (1 - 0.35 * (down < 0.12))[..., None])
    if not far and random.random() < 0.5:
        sign = (np.abs(y / storey - 0.5) < 0.2) & (np.abs(x / shape[1] - 0.5) < 0.36)
        front[sign] = 0.04 * np.array(_NEONS[random.integers(len(_NEONS))])
    return front


def _add_promenade(scene: np.ndarray) -> None:
    y, x = coordinates((scene.shape[0], scene.shape[1]))
    spacing, head = 0.19, _SHORE - 0.06
    from_post = np.abs((x + 0.02) % spacing - spacing / 2)
    quay = np.abs(y - _SHORE + 0.006) < 0.007
    pools = (1e-4 + 4e-3 * np.exp(-((from_post / 0.035) ** 2)))[..., None] * _SODIUM
    scene[:] = np.where(quay[..., None], pools, scene)
    scene[(from_post < 0.0014) & (y > head) & (y < _SHORE)] = 6e-5
    from_lamp = np.hypot(y - head, from_post)
    lamps = 0.95 * soft_step(0.0055 - from_lamp, 0.001) + 0.06 * (1 + (from_lamp / 0.007) ** 2) ** -1.5
    scene += lamps[..., None] * _TUNGSTEN


def _add_water(scene: np.ndarray, random: np.random.Generator) -> None:
    """Mirror the city in ripples, which draw each light out towards the viewer."""
    height, width = scene.shape[:2]
    shore = round(_SHORE * height)
    mirror = ndimage.gaussian_filter(scene[:shore][::-1], (0.012 * height, 0.0012 * height, 0))
    depth, x = np.mgrid[: height - shore, :width]
    ripples, swell = (texture((height, width), random, 0.75, stretch=9)[shore:] for _ in range(2))
    reach = 0.008 * height + 0.07 * depth
    seen = [1.1 * depth + reach * ripples, x + 0.2 * reach * swell]
    reflectance = 0.35 * np.exp(0.2 * swell - 1.5 * depth / height)
    for colour, own in enumerate((2e-5, 4e-5, 8e-5)):
        reflected = ndimage.map_coordinates(mirror[..., colour], seen, order=1, mode="mirror")
        scene[shore:, :, colour] = own + reflectance * reflected
