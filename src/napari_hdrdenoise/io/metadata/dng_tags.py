"""The codes of the DNG tags that we read or write."""

from typing import Any

from .tags import Entry, entry

DNG_TAGS = {
    "Make": 271,
    "Model": 272,
    "Orientation": 274,
    "CFARepeatPatternDim": 33421,
    "CFAPattern": 33422,
    "ExposureTime": 33434,
    "FNumber": 33437,
    "ISOSpeedRatings": 34855,
    "RecommendedExposureIndex": 34866,
    "ExposureBiasValue": 37380,
    "DNGVersion": 50706,
    "DNGBackwardVersion": 50707,
    "UniqueCameraModel": 50708,
    "CFAPlaneColor": 50710,
    "CFALayout": 50711,
    "LinearizationTable": 50712,
    "BlackLevelRepeatDim": 50713,
    "BlackLevel": 50714,
    "BlackLevelDeltaH": 50715,
    "BlackLevelDeltaV": 50716,
    "WhiteLevel": 50717,
    "ColorMatrix1": 50721,
    "ColorMatrix2": 50722,
    "AnalogBalance": 50727,
    "AsShotNeutral": 50728,
    "AsShotWhiteXY": 50729,
    "BaselineExposure": 50730,
    "DNGPrivateData": 50740,
    "CalibrationIlluminant1": 50778,
    "CalibrationIlluminant2": 50779,
    "ActiveArea": 50829,
    "ForwardMatrix1": 50964,
    "RowInterleaveFactor": 50975,
    "OpcodeList1": 51008,
    "OpcodeList2": 51009,
    "OpcodeList3": 51022,
    "CalibrationIlluminant3": 52529,
    "ColorMatrix3": 52531,
    "ColumnInterleaveFactor": 52547,
}
D65 = 21


def dng_entry(name: str, kind: int, value: Any) -> Entry:
    return entry(DNG_TAGS[name], kind, value)
