"""The state of a hidden Markov chain at each step, given all steps."""

import numpy as np

from stillplane_control.arrays import Floats

_NEVER = 1e-200  # keeps a step that contradicts all others from dividing by zero


def state_chances(log_likelihoods: Floats, transitions: Floats) -> Floats:
    """By the forward-backward algorithm. Row `i` of `transitions` says where state `i` goes."""
    likelihoods = np.exp(log_likelihoods - log_likelihoods.max(axis=1, keepdims=True))
    chances = np.empty_like(likelihoods)
    ahead = np.ones(len(transitions))
    for step, likelihood in enumerate(likelihoods):
        chances[step] = _normalised(ahead * likelihood)
        ahead = chances[step] @ transitions
    behind = np.ones(len(transitions))
    for step in reversed(range(len(likelihoods))):
        chances[step] = _normalised(chances[step] * behind)
        behind = transitions @ _normalised(behind * likelihoods[step])
    return np.asarray(chances)


def _normalised(odds: Floats) -> Floats:
    odds = odds + _NEVER
    return np.asarray(odds / odds.sum())
