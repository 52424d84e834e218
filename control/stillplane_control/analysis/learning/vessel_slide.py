"""Whether a pan is worth reading a clean vessel against a stack, which reads depth less finely.

A cylinder shows no motion along itself, so a pan that goes by one leaves that motion in.
"""

import math

import numpy as np

from stillplane_control.analysis.learning.learned import Learned
from stillplane_control.analysis.motion.series import rms_um
from stillplane_control.analysis.tissue.model import X, Y
from stillplane_control.analysis.vessel.geometry import RADIUS
from stillplane_control.analysis.vessel.model import VesselModel

_WORTH_UM = 2.0  # RMS of the slide: several times what a pan leaves of it
_PULSE_UM = 1.0  # RMS of the radius; a stack of an even wall takes more for depth


def may_slide(vessel: Learned) -> bool:
    """Whether a stack could serve at all."""
    return rms_um(vessel.motion.amplitudes_um[:, RADIUS]) < _PULSE_UM


def shows_a_slide(vessel: Learned, wall: Learned) -> bool:
    """Whether its stack is sound, and has enough texture to have shown a slide worth taking out."""
    assert isinstance(vessel.specimen, VesselModel)
    azimuth = vessel.specimen.section.azimuth
    along = np.array([math.sin(azimuth), math.cos(azimuth)])
    slide_um = rms_um(wall.motion.amplitudes_um[:, X : Y + 1] @ along)
    return slide_um > _WORTH_UM and not wall.needs_data
