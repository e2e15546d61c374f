"""The world coordinates in a FITS header, carried over to other images on the same pixels."""

import base64
import re
from collections.abc import Callable, Sequence
from io import BytesIO
from typing import Any

import numpy as np
from astropy.io import fits

from ..guard import quiet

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


def is_solved(cards: Sequence[str]) -> bool:
    """Whether the cards place the pixels on the sky. A mount's pointing has no scale."""
    keys = {card[:8].strip() for card in cards}
    return {"CTYPE1", "CRVAL1"} <= keys and not keys.isdisjoint({"CD1_1", "CD1_2", "CDELT1", "PC1_1"})


def moved_wcs(
    cards: Sequence[str], tables: str, to_frame: Callable[[np.ndarray], np.ndarray], shape: tuple[int, ...]
) -> list[str]:
    """A frame's WCS for an image whose (y, x) points it shows at `to_frame` of them. Empty if it has none.

    The tangent point stays. Whatever is not linear about it is fitted as SIP.
    """
    if not is_solved(cards):
        return []
    from astropy.wcs import WCS, Sip

    hdus = fits.HDUList.fromstring(base64.b64decode(tables)) if tables else None
    with quiet:
        try:
            wcs = WCS(fits.Header.fromstring("\n".join(cards), sep="\n"), hdus, naxis=2)
        except (ValueError, KeyError, MemoryError, fits.VerifyError):
            return []
        pixels = np.mgrid[0 : shape[1] - 1 : 24j, 0 : shape[0] - 1 : 24j].reshape(2, -1).T + 1
        plane = wcs.pix2foc(to_frame(pixels[:, ::-1] - 1)[:, ::-1] + 1, 1) - wcs.wcs.crpix
        *linear, start = np.linalg.lstsq(np.column_stack([pixels, np.ones(len(pixels))]), plane)[0]
        result, back = WCS(naxis=2), np.linalg.inv(linear)
        result.wcs.crpix, result.wcs.crval = -start @ back, wcs.wcs.crval
        result.wcs.cd = wcs.pixel_scale_matrix @ np.transpose(linear)
        result.wcs.ctype = [name.removesuffix("-SIP") for name in wcs.wcs.ctype]
        for name in ("cunit", "radesys", "equinox", "lonpole", "latpole"):
            setattr(result.wcs, name, getattr(wcs.wcs, name))
        result.wcs.set_pv(wcs.wcs.get_pv())
        u, v = (apart := pixels - result.wcs.crpix).T / max(shape)
        if np.abs(left := plane @ back - apart).max() > 0.01:
            powers = np.argwhere(np.add.outer(np.arange(6), np.arange(6)) <= 5)
            terms = np.zeros((6, 6, 2))
            fitted = np.linalg.lstsq(np.transpose([u**a * v**b for a, b in powers]), left)[0]
            terms[*powers.T] = fitted / float(max(shape)) ** powers.sum(axis=1, keepdims=True)
            result.sip = Sip(terms[..., 0], terms[..., 1], None, None, result.wcs.crpix)
        return [card.image.rstrip() for card in result.to_header(relax=True).cards]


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
