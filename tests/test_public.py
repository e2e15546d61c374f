"""What has been released stays: every line of public.txt must still be true.

After adding to the public surface, run this file to rewrite the list, and check that it only grew.
"""

import dataclasses
import enum
import inspect
from pathlib import Path

import yaml

import napari_hdrdenoise as hdr
from napari_hdrdenoise.cli import hdrdenoise
from napari_hdrdenoise.core.tonemap import OPERATORS
from napari_hdrdenoise.core.types.option import options_of

PINNED = Path(__file__).with_name("public.txt")
PRIVATE_ARGUMENTS = {"source"}


def python_names():
    for name in hdr.__all__:
        thing = getattr(hdr, name)
        yield name
        if isinstance(thing, enum.EnumMeta):
            yield from (f"{name}.{member.name} = {member.value}" for member in thing)
        elif inspect.isfunction(thing) or dataclasses.is_dataclass(thing):
            for place, each in enumerate(inspect.signature(thing).parameters.values()):
                if each.name not in PRIVATE_ARGUMENTS:
                    where = place if each.kind is each.POSITIONAL_OR_KEYWORD else "*"
                    default = "" if each.default is each.empty else f"={each.default!r}"
                    yield f"{name}({where}: {each.name}{default})"
    for name, operator in OPERATORS.items():
        yield from (f"tonemap({name!r}, {option})" for option in ["", *options_of(operator)])


def command_words():
    for name, command in hdrdenoise.commands.items():
        for parameter in command.params:
            for flag in (
                (*parameter.opts, *parameter.secondary_opts) if parameter.param_type_name == "option" else ()
            ):
                yield from (
                    f"hdrdenoise {name} {flag} {choice}".strip()
                    for choice in getattr(parameter.type, "choices", [""])
                )


def manifest_ids():
    manifest = yaml.safe_load((Path(__file__).parents[1] / "napari.yaml").read_text("utf-8"))["contributions"]
    yield from (command["id"] for command in manifest["commands"])
    yield from (f"sample {sample['key']}" for sample in manifest["sample_data"])
    yield from (f"widget {widget['display_name']}" for widget in manifest["widgets"])


def surface():
    return [*python_names(), *command_words(), *manifest_ids()]


def test_the_public_surface_is_the_pinned_one():
    pinned, present = set(PINNED.read_text("utf-8").splitlines()), set(surface())
    assert not pinned - present, "these were promised"
    assert not present - pinned, "these are new: pin them if they are meant for good"


if __name__ == "__main__":
    PINNED.write_text("\n".join(surface()) + "\n", "utf-8")
