"""Seeded and degenerate tables that several test files use."""

import numpy as np
from scipy.special import expit

import hetmix as hm

counts = hm.Studies.from_counts


def random_counts(seed, k=None):
    """Sparse or ample, homogeneous or not, with a covariate."""
    rng = np.random.default_rng(seed)
    k = k or int(rng.integers(4, 16))
    sizes = rng.integers(8, rng.choice([40, 600]), (2, k))
    baseline, x = rng.normal(rng.choice([-3.5, -1.5]), 0.8, k), rng.normal(size=k)
    effect = rng.normal(-0.3 + 0.3 * x, rng.choice([0.05, 0.7]))
    events = rng.binomial(sizes, expit([baseline + effect, baseline]))
    return counts(events[0], sizes[0], events[1], sizes[1], covariates={"x": x})


def swapped(studies):
    return counts(studies.events_control, studies.n_control, studies.events_treat, studies.n_treat)


DEGENERATE = {
    "one study": counts([3], [20], [7], [20]),
    "two studies": counts([3, 9], [20, 50], [7, 4], [20, 45]),
    "no events": counts([0, 0, 0], [20, 30, 50], [0, 0, 0], [20, 30, 50]),
    "none treated": counts([0, 0, 0], [20, 30, 50], [3, 1, 9], [20, 30, 50]),
    "none in control": counts([3, 1, 9], [20, 30, 50], [0, 0, 0], [20, 30, 50]),
    "one arm or the other": counts([3, 0, 4, 0], [20, 30, 50, 9], [0, 5, 0, 0], [20, 30, 50, 9]),
    "all events": counts([20, 30, 50], [20, 30, 50], [21, 31, 51], [21, 31, 51]),
    "all against none": counts([20, 30, 5], [20, 30, 5], [0, 0, 0], [21, 31, 5]),
    "identical": counts([4] * 6, [40] * 6, [8] * 6, [40] * 6),
    "one giant": counts([3, 9, 2, 6e6], [40, 60, 30, 5e7], [7, 4, 5, 8e6], [40, 55, 30, 5e7]),
    "extreme time": hm.Studies.from_person_time(
        [1, 30, 4e5, 0], [1e-3, 50, 1e9, 3], [2, 41, 5e5, 1], [2e-3, 45, 1e9, 3]
    ),
    "extreme estimates": hm.Studies.from_effects([1e4, 2.5e4, -3e3, 9e3], [1e6, 4e7, 1e-2, 9e6]),
    "identical estimates": hm.Studies.from_effects([0.3] * 4, [0.1] * 4),
}


# BCG vaccine against tuberculosis (Colditz et al. 1994), with each trial's latitude.
BCG = hm.Studies.from_counts(
    [4, 6, 3, 62, 33, 180, 8, 505, 29, 17, 186, 5, 27],
    [123, 306, 231, 13598, 5069, 1541, 2545, 88391, 7499, 1716, 50634, 2498, 16913],
    [11, 29, 11, 248, 47, 372, 10, 499, 45, 65, 141, 3, 29],
    [139, 303, 220, 12867, 5808, 1451, 629, 88391, 7277, 1665, 27338, 2341, 17854],
    covariates={"latitude": [44, 55, 42, 52, 13, 44, 19, 13, 27, 42, 18, 33, 33]},
)
