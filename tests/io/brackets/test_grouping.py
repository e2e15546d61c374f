from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_hdrdenoise as hdr
from napari_hdrdenoise.io.brackets.grouping import group_frames
from napari_hdrdenoise.io.metadata.capture import Capture, clock_seconds
from napari_hdrdenoise.io.record import Record


def grouped(starts, stops, *, steps=None, count=None, gap=None, suffix="jpg", **stated):
    """The frames' numbers, group by group, with strays in parentheses."""
    frames = [
        Record(
            path=Path(f"{index}.{suffix}"),
            shape=(8, 8),
            dtype=np.dtype("u1"),
            decode=None,
            capture=Capture(
                start=start, seconds=2.0**stop / 100, compensation=steps and steps[index], **stated
            ),
        )
        for index, (start, stop) in enumerate(zip(starts or [None] * len(stops), stops, strict=True))
    ]
    groups = group_frames(frames, count=count, gap=gap)
    return " ".join(
        ("({})" if g.fault else "{}").format("".join(f.path.stem for f in g.frames)) for g in groups
    )


@pytest.mark.parametrize(
    ("starts", "stops", "options", "expected"),
    [
        (None, [0, 2, 4, 0, 2, 4], {}, "012 345"),
        (None, [0, 0, 2, 2, 4, 4], {}, "012345"),
        ([3, 4, 5, 0, 1, 2], [0, 2, 4, 0, 2, 4], {}, "012 345"),
        ([0, 15, 30, 200, 215, 230], [0, 2, 4, 1, 3, 5], {}, "012 345"),
        ([0, 1, 2, 30, 31, 32], [0, 2, 4, 1, 3, 5], {}, "012 345"),
        ([0, 100, 200], [0, 2, 4], {}, "(0) (1) (2)"),
        ([0, 100, 200], [0, 2, 4], {"gap": 150}, "012"),
        ([0, 30, 35, 40], [2, 0, 2, 4], {}, "(0) 123"),  # a test shot first
        ([0, 10, 20], [0, 1.5, 0.4], {"metered": True}, "(012)"),
        ([0, 10, 20], [0, 0, 0], {}, "(012)"),
        ([0, 0, 1], [0, 0, 0], {}, "012"),
        (range(6), [0, -2, 2, 0.3, -1.7, 2.3], {"steps": [0, -2, 2] * 2, "bracketing": True}, "012 345"),
        (range(6), [0, -2, 2, 6, 4, 8], {"steps": [0, -2, 2] * 2, "bracketing": True}, "012345"),
        (range(5), [0, -2, 0.3, -1.7, 2.3], {"steps": [0, -2, 0, -2, 2], "bracketing": True}, "(01) 234"),
        (range(7), [0] * 7, {"count": 3}, "012 345 (6)"),
        ([0, 90, 91, 92], [0] * 4, {"count": 3, "gap": 10}, "(0) 123"),
        ([0, 600, 1200, 1800, 90000], [0, 2, 0, 2, 0], {"suffix": "fits"}, "0123 (4)"),
    ],
)
def test_frames_are_grouped_as_they_were_shot(starts, stops, options, expected):
    assert grouped(starts, stops, **options) == expected


@given(st.lists(st.tuples(st.integers(0, 200), st.integers(-2, 2)), min_size=1, max_size=10), st.booleans())
def test_every_frame_is_in_one_group(shots, bracketing):
    starts, stops = zip(*shots, strict=True)
    text = grouped(starts, stops, steps=stops, bracketing=bracketing)
    assert sorted(map(int, filter(str.isdigit, text))) == list(range(len(shots)))


def test_clocks_are_read_in_every_dialect():
    assert clock_seconds("2015:11:10 02:43:41.5") - clock_seconds("2015-11-09T02.43.41.000") == 86400.5
    assert clock_seconds("0000:00:00 00:00:00") is None


def test_a_memory_card_yields_its_two_brackets_and_names_the_strays(data):
    found = hdr.batch(data / "brackets/card-rx100", dry_run=True)
    numbers = [(each.status, [int(path.stem[-3:]) for path in each.files]) for each in found]
    assert numbers == [
        ("stray", [191, 192]),
        ("stray", [193]),
        ("stray", [194, 195]),
        ("planned", [196, 197, 198, 199, 200]),
        ("planned", [201, 202, 203, 204, 205]),
    ]


def test_real_folders_of_one_bracket_stay_whole(data):
    folders = [folder for folder in (data / "brackets").iterdir() if folder.name != "card-rx100"]
    for folder in (*folders, data / "astro/m31_5s_10s", data / "astro/ngc520_st8", data / "raw/pi-burst"):
        assert [each.status for each in hdr.batch(folder, dry_run=True)] == ["planned"], folder.name
