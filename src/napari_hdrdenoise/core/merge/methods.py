"""The per-pixel merges by name. Each is ``(frames, model, trust=None, **options) -> Merged``."""

from collections.abc import Callable

from ..types.merged import Merged
from .classic import merge_debevec, merge_robertson
from .cluster import merge_cluster
from .likelihood import merge_likelihood

MERGES: dict[str, Callable[..., Merged]] = {
    "likelihood": merge_likelihood,
    "cluster": merge_cluster,
    "debevec": merge_debevec,
    "robertson": merge_robertson,
}
