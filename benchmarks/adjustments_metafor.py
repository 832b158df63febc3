"""Compare the selection model, trim-and-fill and PET-PEESE with metafor, on real and random tables.

python benchmarks/adjustments_metafor.py [--tables 100]
"""

import argparse
import io
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import hetmix as hm
from hetmix.core.two_stage import as_effects

SELECTIONS = {
    "one step": {"steps": [0.025]},
    "two steps": {"steps": [0.025, 0.5]},
    "two-sided": {"steps": [0.05], "direction": "both"},
    "common": {"steps": [0.025], "method": "common"},
    "assumed": {"steps": [0.025, 0.5], "weights": [1, 0.6, 0.3]},
}
# Each row that R writes has the table, the model, the effect and three further numbers.
R_CODE = """
suppressMessages(library(metafor))
tight <- list(threshold = 1e-10, maxiter = 5000, stepadj = 0.5)
for (d in split(all <- read.csv(commandArgs(TRUE)[1]), all$table)) {
  say <- function(name, numbers) {
    found <- tryCatch(suppressWarnings(numbers), error = function(e) rep(NA, 4))
    cat(d$table[1], name, format(found, digits = 15, trim = TRUE), sep = ","); cat("\\n")
  }
  side <- if (sum(d$y / sqrt(d$v)) < 0) "less" else "greater"
  select <- function(steps, method = "ML", alternative = side, ...) {
    plain <- rma(d$y, d$v, method = method, control = tight)
    fit <- function(control)
      selmodel(plain, "stepfun", steps = steps, alternative = alternative, control = control, ...)
    x <- tryCatch(fit(list(reltol = 1e-14)), error = function(e) fit(list()))
    c(x$beta, x$se, x$tau2, logLik(x))
  }
  say("one step", select(0.025))
  say("two steps", select(c(0.025, 0.5)))
  say("two-sided", select(0.05, alternative = "two.sided"))
  say("common", select(0.025, "FE"))
  say("assumed", select(c(0.025, 0.5, 1), delta = c(1, 0.6, 0.3)))
  for (method in c("FE", "DL", "REML")) for (estimator in c("L0", "R0", "Q0"))
    say(paste(estimator, method), {
      plain <- rma(d$y, d$v, method = method, control = tight)
      x <- trimfill(plain, estimator = estimator, control = tight)
      c(x$beta, x$se, x$k0, x$se.k0)
    })
  say("PET", t(coef(summary(lm(y ~ sqrt(v), d, weights = 1 / v)))[, 1:2]))
  say("PEESE", t(coef(summary(lm(y ~ v, d, weights = 1 / v)))[, 1:2]))
}
"""


def random_table(rng: np.random.Generator) -> hm.Studies:
    """Draw 10, 20 or 40 standardised differences, of which up to three quarters are selected."""
    k, mean, tau = rng.choice([10, 20, 40]), rng.choice([0, 0.2, 0.5]), rng.choice([0, 0.1, 0.25])
    variance = 2 / rng.uniform(16, 250, 5000)
    estimate = rng.normal(mean, np.sqrt(variance + tau**2))
    selected = rng.binomial(k, rng.choice([0, 0.5, 0.75]))
    significant = k + np.flatnonzero((estimate > 1.96 * np.sqrt(variance))[k:])
    rows = np.r_[: k - selected, significant[:selected]]
    return hm.Studies.from_effects(rng.choice([-1, 1]) * estimate[rows], variance[rows])


def ours(studies: hm.Studies, model: str) -> list[float]:
    """Compute the four numbers that R writes for this model; NaN if there is no fit."""
    if model in ("PET", "PEESE"):
        row = hm.mle.pet_peese(studies).regressions.loc[model]
        return row[["effect", "se", "slope", "slope_se"]].tolist()
    if model in SELECTIONS:
        fit = hm.mle.selection_model(studies, **SELECTIONS[model])
        return [fit.effect, fit.se, fit.tau2, fit.loglik]
    estimator, method = model.replace("FE", "common").split()
    try:
        filled = hm.mle.trim_and_fill(studies, estimator=estimator, method=method)
    except hm.InputError:
        return [np.nan] * 4
    return [filled.effect, filled.se, filled.missing, filled.missing_se]


def verdict(model: str, mine: np.ndarray, theirs: np.ndarray) -> str:
    if np.isnan(theirs[0]):
        return "neither fits" if np.isnan(mine[0]) else "only hetmix fits"
    if model not in SELECTIONS:
        return "agree" if np.allclose(mine, theirs, 0, 1e-6, equal_nan=True) else "differ"
    if 1e-4 < mine[3] - theirs[3] < 0.02:
        return "nearly agree"
    if abs(mine[3] - theirs[3]) > 1e-4:
        return "hetmix higher" if mine[3] > theirs[3] else "metafor higher"
    return "agree" if np.allclose(mine[::2], theirs[::2], 0, 1e-3) else "differ"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=100, help="the number of random tables")
    rng = np.random.default_rng(1)
    bundled = (hm.datasets.load(name) for name in hm.datasets.names() if name != "sids")
    tables = [as_effects(studies, None)[0] for studies in bundled]
    tables += [random_table(rng) for _ in range(parser.parse_args().tables)]
    frames = [
        pd.DataFrame({"table": number, "y": studies.estimate, "v": studies.variance})
        for number, studies in enumerate(tables)
    ]
    with tempfile.TemporaryDirectory() as folder:
        script, data = Path(folder, "fit.R"), Path(folder, "tables.csv")
        script.write_text(R_CODE)
        pd.concat(frames).to_csv(data, index=False)
        output = subprocess.check_output(["Rscript", script, data], text=True)
    rows = []
    for number, model, *theirs in pd.read_csv(io.StringIO(output), header=None).to_numpy():
        mine = np.array(ours(tables[number], model))
        rows.append((number, model, verdict(model, mine, np.array(theirs)), *abs(mine - theirs)))
    results = pd.DataFrame(
        rows, columns=["table", "model", "verdict", "effect", "se", "3rd", "4th"]
    )
    print(pd.crosstab(results["model"], results["verdict"]).to_string())
    print("The largest differences where they agree:")
    print(results.query("verdict == 'agree'").groupby("model").max().iloc[:, 2:])
    print(results.query("verdict in ('differ', 'metafor higher', 'hetmix higher')").to_string())


if __name__ == "__main__":
    main()
