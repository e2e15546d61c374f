import dask.array as da
import numpy as np
import pytest
from astropy.io import fits

from napari_hdrdenoise.core.simulate.photometry import StarGrid
from napari_hdrdenoise.io.brackets import deep
from napari_hdrdenoise.plugin.readers import get_reader
from napari_hdrdenoise.plugin.widgets.merge import MergeWidget


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(deep, "_LEAST_BYTES", 0)
    (tmp_path / "lights").mkdir()
    random, light = np.random.default_rng(0), StarGrid(fwhm=3, across=6).image + 200
    for index in range(11):
        frame = random.poisson(np.roll(light, index % 4, axis=1)) * (index != 4)
        fits.writeto(
            tmp_path / f"lights/m1-{index}.fits", frame.astype(np.uint16), fits.Header({"EXPTIME": 60})
        )
    return tmp_path


def test_it_opens_lazily_and_the_table_rates_each_frame(viewer, make, press, folder):
    ((data, options, _),) = get_reader(str(folder))(str(folder))
    assert isinstance(data, da.Array)
    np.testing.assert_array_equal(data[7], fits.getdata(folder / "lights/m1-7.fits"))
    viewer.add_image(data, **options)
    merger = make(MergeWidget)
    assert "m1-4.fits: blank" in press(merger)
    assert merger.table["Weight"][4] == "left out"
    assert float(merger.table["Weight"][0].rstrip("%")) == pytest.approx(10, abs=0.7)
    assert float(merger.table["FWHM"][0]) == pytest.approx(3, abs=0.2)
    assert merger.table["Clear"][0] == "100%"
