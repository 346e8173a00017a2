"""Why a pixel was left out: the bits of the MASK extension."""

from enum import IntFlag


class Reason(IntFlag):
    NO_VALUE = 1
    FLAGGED = 2
    UNEXPOSED = 4
    SATURATED = 8
    FILL = 16
    LINE = 32
    HIT = 64
    LOW = 128


MEANINGS = {
    Reason.NO_VALUE: "NaN, infinite or BLANK",
    Reason.FLAGGED: "bad in the mask",
    Reason.UNEXPOSED: "no exposure, response or weight",
    Reason.SATURATED: "saturated, or in a bleed trail",
    Reason.FILL: "a fill value",
    Reason.LINE: "in a dead or hot line",
    Reason.HIT: "a hot pixel or a cosmic ray",
    Reason.LOW: "far below its neighbours, or negative",
}
