"""Fisher's noncentral hypergeometric distribution: the treated events y, given the study's m events
in all.

    f(y) = w(y) / Σ_u w(u),    w(u) = C(n_T, u) · C(n_C, m - u) · exp(u·η)

The sum runs outward from its largest term until the terms vanish, so its cost follows the standard
deviation of u, not the size of the arms. Where that is large, Laplace's series takes its place.
"""

import math

import numpy as np

from hetmix._runtime.arrays import Floats
from hetmix._runtime.compiling import compiled, helper, inlined, vector_step, vectorised
from hetmix.core.kernels.base import FAR, Kernel, Linked, Row, Term, Terms, one_term
from hetmix.studies.table import Studies, arms, with_columns

CODE = 4

NEGLIGIBLE = 1e-17
# Beyond this variance the series is good to about 1e-9 in the log-density.
WIDE = 900.0
# From this count on, two terms of Stirling's series give a log-factorial.
LARGE = 200.0


@inlined
def link(eta: float) -> Linked:
    return eta, math.exp(eta), 0.0


@vector_step
def _log_ratio(a: float, step: float) -> float:
    """Return log(1 + step / a), mostly by the inverse tanh's series, at a third of the cost."""
    z = step / (2 * a + step)
    s = z * z
    if s > 0.01:
        return math.log1p(step / a)
    tail = 1 / 9 + s * (1 / 11 + s * (1 / 13 + s * (1 / 15)))
    return 2 * z * (1 + s * (1 / 3 + s * (1 / 5 + s * (1 / 7 + s * tail))))


@vector_step
def log_factorial_ratio(a: float, step: float) -> tuple[float, float]:
    """Return r and f in (a + step)! / a! = exp(r)·fˢᵗᵉᵖ, where log-factorials would cancel."""
    b = a + step
    if min(a, b) < LARGE:
        return math.lgamma(b + 1) - math.lgamma(a + 1), 1.0
    both = 1 / (a * b)
    series = step * both * ((a * a + a * b + b * b) * both * both * (1 / 360) - 1 / 12)
    return (b + 0.5) * _log_ratio(a, step) - step + series, a


@vectorised
def log_weight_ratio(cells: Row, step: float, eta: float) -> float:
    """Return log w(a + step) - log w(a), for the 2×2 table with cells a, b, c, d."""
    rest_a, a = log_factorial_ratio(cells[0], step)
    rest_b, b = log_factorial_ratio(cells[1], -step)
    rest_c, c = log_factorial_ratio(cells[2], -step)
    rest_d, d = log_factorial_ratio(cells[3], step)
    return step * (eta - math.log(a * d / (b * c))) - (rest_a + rest_b + rest_c + rest_d)


@helper
def peak_step(row: Row, odds_ratio: float) -> float:
    """Return the mode's distance from a, by solving the quadratic w(u + ½) / w(u - ½) = 1."""
    a, b, c, d = row
    n = a + b + 1
    m = a + c + 1
    spare = d - a
    linear = odds_ratio * (n + m) + spare
    root = math.sqrt(
        (odds_ratio * (n - m)) ** 2 + 2 * odds_ratio * (spare * (n + m) + 2 * n * m) + spare * spare
    )
    above = (
        2 * odds_ratio * n * m / (linear + root)
        if linear > 0
        else (root - linear) / (2 * (1 - odds_ratio))
    )
    return above - a - 0.5


@inlined
def modal_table(row: Row, peak: float) -> Row:
    """Return the most probable 2×2 table with the same margins."""
    a, b, c, d = row
    step = min(max(np.floor(peak + 0.5), -min(a, d)), min(b, c))
    return a + step, b - step, c - step, d + step


@vector_step
def _by_series(row: Row, peak: float, eta: float) -> Term:
    """Approximate the normalising sum by Laplace's method, with its first correction.

    By Stirling's series, log w has there the derivatives -1/v, `skew` and -2·`fourth`.
    """
    cells = row[0] + peak, row[1] - peak, row[2] - peak, row[3] + peak
    a = 1 / (cells[0] + 0.5)
    b = 1 / (cells[1] + 0.5)
    c = 1 / (cells[2] + 0.5)
    d = 1 / (cells[3] + 0.5)
    v = 1 / (a + b + c + d)
    skew = a * a - b * b - c * c + d * d
    fourth = a * a * a + b * b * b + c * c * c + d * d * d
    fifth = a * a * a * a - b * b * b * b - c * c * c * c + d * d * d * d
    skew_squared = skew * skew * v
    correction = v * v * (5 / 24 * skew_squared - fourth / 4)
    slope = v * v * (0.75 * fifth + skew * v * (5 / 8 * skew_squared - 4 / 3 * fourth)) - skew / 24
    value = log_weight_ratio(cells, -peak, eta) - 0.5 * math.log(2 * math.pi * v) - correction
    return Term(
        value, -peak - v * (0.5 * skew * v + slope), -v - v * v * v * (skew_squared - fourth)
    )


@helper
def term(row: Row, linked: Linked) -> Term:
    eta, odds_ratio, _ = linked
    peak = peak_step(row, odds_ratio)
    mode = modal_table(row, peak)
    observed = row[0] - mode[0]
    # Whether the variance, 1 / Σ(1 / cell), is wide; without the divisions.
    a, b, c, d = mode[0] + 1, mode[1] + 1, mode[2] + 1, mode[3] + 1
    if a * b * c * d > WIDE * ((a + b) * c * d + (c + d) * a * b):
        return _by_series(row, peak, eta)
    total = 1.0
    first = 0.0
    second = 0.0
    observed_weight = 1.0 if observed == 0 else 0.0
    for sign in (1.0, -1.0):
        a, b, c, d = mode if sign > 0 else (mode[1], mode[0], mode[3], mode[2])
        factor = odds_ratio if sign > 0 else 1 / odds_ratio
        weight = 1.0
        step = 0.0
        while weight > NEGLIGIBLE and step < min(b, c):
            weight *= factor * (b - step) * (c - step) / ((a + step + 1) * (d + step + 1))
            step += 1
            total += weight
            first += sign * step * weight
            second += step * step * weight
            if sign * step == observed:
                observed_weight = weight
    if observed_weight > NEGLIGIBLE:
        value = math.log(observed_weight / total)
    else:
        value = log_weight_ratio(mode, observed, eta) - math.log(total)
    mean = first / total
    return Term(value, observed - mean, mean * mean - second / total)


def terms(studies: Studies) -> Terms:
    a, n_treat, c, n_control = arms(studies)
    cells = [a, n_treat - a, c, n_control - c]
    logs = np.log(np.maximum(cells, 0.5))
    return one_term(cells, np.zeros_like(a), logs[0] - logs[1] - logs[2] + logs[3])


def draw(studies: Studies, control: Floats, treat: Floats, rng: np.random.Generator) -> Studies:
    """Draw new tables with the same margins, so that each study keeps its total of events."""
    rows = terms(studies).rows[:, 1]
    shift = quantile_steps(
        rows, np.clip(np.broadcast_to(treat, studies.k), -FAR, FAR), rng.random(studies.k)
    )
    return with_columns(studies, events_treat=rows[:, 0] + shift, events_control=rows[:, 2] - shift)


@compiled
def quantile_steps(rows: Floats, eta: Floats, uniform: Floats) -> Floats:
    """Sample each table by inverting its cdf, visiting values by their distance from the mode."""
    steps = np.zeros(len(rows))
    for i in range(len(rows)):
        row = rows[i, 0], rows[i, 1], rows[i, 2], rows[i, 3]
        mode = modal_table(row, peak_step(row, math.exp(eta[i])))
        log_top = term(mode, link(eta[i])).value
        left = uniform[i]
        step = 0.0
        drawn = 0.0
        misses = 0
        while left > 0 and misses < 2:
            possible = -min(mode[0], mode[3]) <= step <= min(mode[1], mode[2])
            mass = math.exp(log_top + log_weight_ratio(mode, step, eta[i])) if possible else 0.0
            misses, drawn = (0, step) if mass > NEGLIGIBLE else (misses + 1, drawn)
            left -= mass
            step = -step if step > 0 else 1 - step
        steps[i] = mode[0] + drawn - rows[i, 0]
    return steps


KERNEL = Kernel(
    name="hypergeometric",
    code=CODE,
    arms=1,
    kinds=("counts",),
    measure="OR",
    basis="hypergeometric",
    heading="Given each study's total events",
    description="by conditioning on each study's total of events",
    edges=(True, True),
    bernoulli_sum=True,
    terms=terms,
    draw=draw,
)
