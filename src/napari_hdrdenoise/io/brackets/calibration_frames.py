"""Which files are a bracket's bias, dark and flat frames."""

from collections.abc import Iterable

from ..record import Record, StrPath
from .folders import as_paths, gather, listed

KINDS = ("bias", "dark", "flat")

Paths = StrPath | Iterable[StrPath] | None


def sort_out(
    records: list[Record], named: dict[str, Paths], notes: list[str]
) -> tuple[list[Record], dict[str, list[Record]]]:
    """The lights, and the calibration frames of each kind: those named, or else those that headers label."""
    chosen = {}
    for kind, paths in named.items():
        if paths:
            found = gather(as_paths(paths))[0]
            # A folder may hold all kinds. Labels are also often wrong, so they count only if some fit.
            chosen[kind] = _without_masters(
                [record for record in found if record.calibration == kind] or found
            )
    taken = {record.path.resolve() for group in chosen.values() for record in group}
    records = [record for record in records if record.path.resolve() not in taken] or records
    lights = [record for record in records if not record.calibration]
    if not lights:
        return records, chosen

    for kind in KINDS:
        labelled = [record for record in records if record.calibration == kind]
        fitting = [record for record in labelled if kind not in chosen and _fits(record, lights[0])]
        if fitting:
            chosen[kind] = _without_masters(fitting)
            fitting, labelled = chosen[kind], [r for r in labelled if r in chosen[kind] or r not in fitting]
            notes.append(f"Used {listed(record.path for record in fitting)} as {kind} frames.")
        if others := [record.path for record in labelled if record not in fitting]:
            cause = (
                "others were named" if kind in chosen and not fitting else "their size or filter is another"
            )
            notes.append(f"Left out the {kind} frames {listed(others)}: {cause}.")
    return lights, chosen


def _without_masters(records: list[Record]) -> list[Record]:
    """A master that lies beside its frames would count them twice."""
    return [record for record in records if not record.master] or records


def _fits(record: Record, light: Record) -> bool:
    same_filter = record.filter.casefold() == light.filter.casefold() or not (record.filter and light.filter)
    return record.shape == light.shape and (same_filter or record.calibration != "flat")
