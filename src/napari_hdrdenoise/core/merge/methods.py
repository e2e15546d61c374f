"""The merge methods by name. Each is ``(frames, model, trust=None, **options) -> Merged``."""

from collections.abc import Callable
from inspect import signature
from typing import Any

from ..errors import InputError, require_choice
from ..types.merged import Merged
from .classic import merge_debevec, merge_robertson
from .cluster import merge_cluster, require_cluster_size
from .likelihood import merge_likelihood
from .weightings import WEIGHTINGS

METHODS: dict[str, Callable[..., Merged]] = {
    "likelihood": merge_likelihood,
    "cluster": merge_cluster,
    "debevec": merge_debevec,
    "robertson": merge_robertson,
}


def option_defaults(method: str) -> dict[str, Any]:
    """A method's own options. One that is not in the table has none."""
    parameters = signature(METHODS[method]).parameters.values() if method in METHODS else ()
    return {each.name: each.default for each in parameters if each.kind is each.KEYWORD_ONLY}


def method_options(method: str, *, weighting: str, cluster_size: int) -> dict[str, Any]:
    """Check the user's options, and give those that `method` takes, with "auto" as its own weighting."""
    require_choice("weighting", weighting, ("auto", *WEIGHTINGS))
    given: dict[str, Any] = {"cluster_size": require_cluster_size(cluster_size)}
    defaults = option_defaults(method)
    if weighting != "auto":
        if "weighting" not in defaults:
            others = ", ".join(name for name in METHODS if "weighting" in option_defaults(name))
            raise InputError(f"The method {method} takes no weighting; these do: {others}.")
        given["weighting"] = weighting
    return {name: given.get(name, default) for name, default in defaults.items()}
