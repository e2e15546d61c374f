"""Denoise a tone-mapped picture, guided by its radiance."""

from ...core.compute.lazy import Index
from ...core.errors import InputError
from ...core.picture_noise.guided import FILTERS, denoise_picture
from ...core.picture_noise.kernels import RULES
from ...core.types.picture import in_unit_range
from ...pipeline.denoise import is_denoised
from ..controls.choosers import LayerChooser
from ..controls.forms import Form, form_for
from ..controls.panel import Panel
from ..layers.radiance import picture_spec
from ..layers.results import Result, Work
from ..layers.roles import is_linear_image, is_picture, unless


class DenoisePictureWidget(Panel):
    """Takes a tone-mapped picture and its radiance, and gives a cleaner picture. Use it after tone mapping,
    by any program (Granados and others, 2015)."""

    def build(self) -> None:
        tip = "A tone-mapped picture, from any program."
        self.picture = LayerChooser(self.viewer, "picture", tip, is_picture, unless("cleaned"))
        tip = "The linear image behind the picture. Without a stored sigma, its noise is estimated."
        self.radiance = LayerChooser(
            self.viewer, "radiance", tip, is_linear_image, lambda each: each.dtype.kind == "f"
        )
        self.keywords = form_for(denoise_picture, method=FILTERS, channels=RULES)
        self.extend([Form(self.picture, self.radiance), self.keywords])
        self.add_buttons("Denoise", "Add a cleaned copy of the picture.", before=True, save=True)
        self.picture.changed.connect(self.radiance.follow)  # our own pictures know their radiance
        self.radiance.follow(self.picture.value)

    def prepare(self) -> Work:
        if self.picture.layer() is self.radiance.layer():
            raise InputError("Choose a picture, and the radiance that it was made from.")
        pictures, guides, options = self.picture.planes(), self.radiance.planes(), self.keywords.values()
        pictures.require_match(guides)

        def one_plane(index: Index) -> Result:
            radiance, notes = guides.radiance(index)
            if radiance.sigma is None:
                notes.append(f"{guides.name} has no sigma, so its noise was estimated.")
            elif is_denoised(radiance):
                notes.append(f"{guides.name} is denoised already, so its picture may come out too smooth.")
            cleaned = denoise_picture(pictures.array(index), radiance, **options)
            return Result(
                [f"Cleaned {pictures.name}.", *notes],
                [picture_spec(cleaned, pictures.origin.stem, options, "cleaned")],
                before=lambda _: pictures.lazily(lambda at: in_unit_range(pictures.array(at))),
            )

        return lambda: pictures.spread(one_plane)
