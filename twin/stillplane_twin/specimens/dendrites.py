"""Sparsely labelled dendrites: thin branching tubes with spines, on a dark ground."""

import numpy as np

from stillplane_control.arrays import Floats
from stillplane_twin.settings import ScannerSettings, SpecimenSettings
from stillplane_twin.specimens.activity import Population
from stillplane_twin.specimens.balls import Ball
from stillplane_twin.specimens.block import THICKNESS_UM, Block
from stillplane_twin.specimens.specimen import Lines, Specimen

_LENGTH_PER_UM2 = 5e-3  # µm of dendrite in a µm³: a few per cent of a frame is lit
_DENSE_WIDTH_UM = 200.0  # a wider block is labelled more sparsely, which bounds the cost
_RADIUS_UM = 0.5  # of a thin shaft, and of a spine's head
_BRANCH_UM = 70.0  # length of a branch
_BRANCHES = 4  # of a tree: a trunk and its daughters, which fire together
_STRAIGHT_UM = 60.0  # a branch turns by about a radian over this length
_FLATNESS = 0.5  # branches start at every angle, but tufts favour the horizontal
_SPINES_PER_UM = 0.4  # as many as two-photon imaging resolves
_SPINE_UM = (0.9, 1.9)  # from the shaft's axis to the head
_TREE_SPREAD = 0.5  # of the logarithm of brightness: expression varies


class Dendrites(Specimen):
    """A `Specimen` drawn as chains of overlapping beads."""

    thickness_um = THICKNESS_UM

    def __init__(
        self, settings: SpecimenSettings, scanner: ScannerSettings, rng: np.random.Generator
    ) -> None:
        self._depth_um = settings.depth_um
        block = Block(scanner, rng)
        length_um = _LENGTH_PER_UM2 * block.volume_um3
        length_um *= min(1, _DENSE_WIDTH_UM / block.size_um[:2].max())
        present = round(length_um / (_BRANCHES * _BRANCH_UM))
        self._trees = Population(present, _TREE_SPREAD, settings, rng)
        spacing_um = max(_RADIUS_UM, scanner.pixel_um)  # close enough to blur into a tube
        shafts_um = _grow_um(block.scatter_um(self._trees.count), spacing_um, rng)
        spines_um = _spines_um(shafts_um, rng)
        beads_um = block.wrap_um(np.hstack([shafts_um, spines_um]).reshape(-1, 3))
        trees = np.arange(self._trees.count).repeat(len(beads_um) // self._trees.count)
        shafts = np.full(shafts_um.shape[:2], spacing_um / _RADIUS_UM)
        light = np.hstack([shafts, rng.uniform(0.5, 2.5, spines_um.shape[:2])]).ravel()
        order = np.argsort(beads_um[:, 2])  # so that a frame takes a slice of them
        self._beads = np.hstack([beads_um[order], np.ones((len(order), 2))])
        self._depths_um, self._tree, self._light = beads_um[order, 2], trees[order], light[order]
        self._bead = Ball(_RADIUS_UM, scanner)

    def shine(self, lines: Lines, out: Floats) -> None:
        start_um, step_um = lines.start_within_um(self._depth_um), lines.step_um
        near = slice(*np.searchsorted(self._depths_um, self._bead.depths_um(start_um, step_um)))
        trees = self._trees.brightness(lines.time_s) * self._trees.presence(lines.time_s)
        light = self._light[near] * trees[self._tree[near]]
        out[:] = 0
        self._bead.paint(start_um, step_um, self._beads[near], light, out)


def _grow_um(roots_um: Floats, spacing_um: float, rng: np.random.Generator) -> Floats:
    """Points along the branches of each tree, as (tree, point, xyz)."""
    count, steps = len(roots_um), max(round(_BRANCH_UM / spacing_um), 1)
    branches_um: list[Floats] = []
    heading = _unit(rng.standard_normal((count, 1, 3)) * [1, 1, _FLATNESS])
    for _ in range(_BRANCHES):
        turns = rng.normal(0, np.sqrt(spacing_um / _STRAIGHT_UM / 2), (count, steps, 3))
        path_um = spacing_um * np.cumsum(_unit(heading + np.cumsum(turns, axis=1)), axis=1)
        branches_um.append(roots_um[:, None] + path_um)
        roots_um = branches_um[0][np.arange(count), rng.integers(steps, size=count)]
        heading = _unit(heading + rng.standard_normal((count, 1, 3)) * [1, 1, _FLATNESS])
    return np.hstack(branches_um)


def _spines_um(shafts_um: Floats, rng: np.random.Generator) -> Floats:
    """The heads of spines, which stand off each tree in every direction."""
    count, points, _ = shafts_um.shape
    shape = count, round(_SPINES_PER_UM * _BRANCHES * _BRANCH_UM)
    feet_um = shafts_um[np.arange(count)[:, None], rng.integers(points, size=shape)]
    necks_um = rng.uniform(*_SPINE_UM, (*shape, 1)) * _unit(rng.standard_normal((*shape, 3)))
    return np.asarray(feet_um + necks_um)


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))
