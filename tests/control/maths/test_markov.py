import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stillplane_control.maths.markov import state_chances


@given(st.integers(1, 4), st.integers(1, 3), st.integers(0, 1000))
def test_the_chances_are_those_of_all_paths_added_up(steps, states, seed):
    rng = np.random.default_rng(seed)
    logs, transitions = rng.normal(0, 3, (steps, states)), rng.dirichlet(np.ones(states), states)
    odds = np.zeros((steps, states))
    for path in itertools.product(range(states), repeat=steps):
        at = np.arange(steps), path
        odds[at] += np.exp(logs[at].sum()) * transitions[path[:-1], path[1:]].prod()
    assert state_chances(logs, transitions) == pytest.approx(odds / odds.sum(axis=1)[:, None])


def test_steps_that_contradict_each_other_still_give_chances():
    logs = np.array([[0, -1e4], [-1e4, 0], [0, -1e4]])
    chances = state_chances(logs, np.eye(2))
    assert chances.sum(axis=1) == pytest.approx(1)
