"""The motion analysis of Kunisch et al. (2024), computed from moments of the bright pixels."""

from stillplane_control.analysis.paper.fit import fit_bright_pixels, fit_paper
from stillplane_control.analysis.paper.masks import MAX_HELD_BYTES, Mask, bright_mask
from stillplane_control.analysis.paper.model import PaperModel

__all__ = ["MAX_HELD_BYTES", "Mask", "PaperModel", "bright_mask", "fit_bright_pixels", "fit_paper"]
