"""The world coordinates in a FITS header, carried over to other images on the same pixels."""

import base64
import re
from collections.abc import Sequence
from io import BytesIO
from typing import Any

import numpy as np
from astropy.io import fits

TABLES = ("WCSDVARR", "D2IMARR", "WCS-TAB")  # the extensions that a header can refer to

# What astropy applies by itself, and only to two axes: SIP's polynomials, and lookup tables.
_DISTORTION = re.compile(r"[AB]P?_(ORDER|DMAX|\d+_\d+)|(C[PQ](DIS|ERR)|D[PQ])\d.*|D2IM.*|DVERR|AXISCORR")
_PLACING = re.compile(
    r"(WCS(AXES|NAME)|(C(TYPE|UNIT|RPIX|RVAL|DELT|ROTA|NAME|RDER|SYER))\d|(CD|PC|PV|PS)\d_\d+|L(ON|AT)POLE"
    r"|RADE(C?)SYS|EQUINOX)[A-Z]?|EPOCH|PC00\d00\d|LTV\d|LTM\d_\d|WAT\d_\d+|PLTSOLVD"
    r"|PLT(RA[HMS]|DEC(SN|[DMS]))|CNPIX\d|[XY]PIXELSZ|PPO\d|AMD[XY]\d+"  # a scanned plate's solution
)
# TPD numbers its terms by degree, with one for the radius after each odd degree.
_TPD_TERMS = {
    (degree - k, k): degree * (degree + 1) // 2 + degree // 2 + k
    for degree in range(8)
    for k in range(degree + 1)
}


def with_wcs_of(cards: Sequence[str], reference: Sequence[str]) -> tuple[str, ...]:
    """The cards of a frame that was moved onto the reference's pixels."""

    def places(card: str) -> bool:
        return any(keys.fullmatch(card[:8].strip()) for keys in (_PLACING, _DISTORTION))

    return (*(card for card in cards if not places(card)), *filter(places, reference))


def packed_tables(hdus: fits.HDUList) -> str:
    """As text, so that they can travel in JSON."""
    if not (tables := [hdu.copy() for hdu in hdus if hdu.name in TABLES]):
        return ""
    fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(data := BytesIO(), output_verify="silentfix+ignore")
    return base64.b64encode(data.getvalue()).decode()


def complete_wcs(hdus: fits.HDUList, tables: str) -> str | None:
    """Make the first image's WCS one that astropy loads. Returns a clause on what was lost, if anything."""
    header = hdus[0].header
    if tables:
        hdus.extend(fits.HDUList.fromstring(base64.b64decode(tables))[1:])
    distortion = {key for key in header if _DISTORTION.fullmatch(key)}
    lookups = any(
        key.startswith(("CPDIS", "D2IMDIS")) and str(header[key]).lower() == "lookup" for key in distortion
    )
    in_colour = header["NAXIS"] > 2 and (lookups or "A_ORDER" in distortion)
    if not (in_colour or (lookups and not tables)):
        return None
    polynomial = _as_tpd(hdus) if in_colour else {}
    for key in distortion:
        if in_colour or not key.startswith(("A", "B")):
            header.remove(key, ignore_missing=True, remove_all=True)
    if in_colour:
        header.update({key: str(header[key]).removesuffix("-SIP") for key in header["CTYPE*"]})
    header.update(polynomial)
    return (
        None
        if polynomial
        else "its WCS lacks a distortion that the frames state, which could not be carried over"
    )


def _as_tpd(hdus: fits.HDUList) -> dict[str, Any]:
    """The distortion as wcslib's own polynomial, which works beside a colour axis. Exact for SIP to order 7.

    TPV is better known, but astropy cannot take the celestial part of such a WCS with three axes.
    """
    from astropy.wcs import WCS

    header = hdus[0].header.copy()
    header["NAXIS"] = 2
    try:
        wcs = WCS(header, hdus, naxis=2)
    except (ValueError, KeyError, MemoryError):  # the last is wcslib's word for a bad distortion
        return {}
    pixels = np.mgrid[1 : header["NAXIS1"] : 32j, 1 : header["NAXIS2"] : 32j].reshape(2, -1).T
    plain, true = ((each - wcs.wcs.crpix) @ wcs.wcs.get_pc().T for each in (pixels, wcs.pix2foc(pixels, 1)))
    cards: dict[str, Any] = {"CD3_3": 1.0} if "CD1_1" in header else {}
    for axis, other in ((1, 2), (2, 1)):
        design = np.array([plain[:, axis - 1] ** a * plain[:, other - 1] ** b for a, b in _TPD_TERMS]).T
        sizes = np.abs(design).max(axis=0)
        terms = np.linalg.lstsq(design / sizes, (true - plain)[:, axis - 1])[0] / sizes
        fields = {"NAXES": 2, "AXIS.1": axis, "AXIS.2": other}
        fields |= {f"TPD.FWD.{number}": term for number, term in zip(_TPD_TERMS.values(), terms, strict=True)}
        cards |= {f"CQDIS{axis}": "TPD"} | {f"DQ{axis}.{name}": value for name, value in fields.items()}
    # wcslib wants one for every axis.
    return cards | {"CQDIS3": "TPD", "DQ3.NAXES": 1, "DQ3.AXIS.1": 3, "DQ3.TPD.FWD.0": 0}
