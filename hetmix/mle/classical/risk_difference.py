"""The Mantel-Haenszel risk difference, with the variance of Sato, Greenland & Robins (1989)."""

from hetmix._runtime.arrays import Floats
from hetmix.mle.classical.scores import total
from hetmix.studies.table import Studies, arms


def pooled_difference(studies: Studies) -> tuple[float, float, Floats]:
    """Return the pooled risk difference, its variance and the studies' weights."""
    a, n_treat, c, n_control = arms(studies)
    size = n_treat + n_control
    weight = n_treat * n_control / size
    effect = total((a * n_control - c * n_treat) / size) / total(weight)
    p = (
        n_treat**2 * c - n_control**2 * a + n_treat * n_control * (n_control - n_treat) / 2
    ) / size**2
    q = (a * (n_control - c) + c * (n_treat - a)) / (2 * size)
    return effect, max(effect * total(p) + total(q), 0.0) / total(weight) ** 2, weight
