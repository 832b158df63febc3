"""Compare hetmix's GLMMs with metafor's rma.glmm on a sample of real meta-analyses.

    python benchmarks/glmm_metafor.py ANALYSES.csv [--sample 40] [--seed 1] [--most-studies 12]

The file has one row per study, with the columns analysis, events_treat, n_treat, events_control and
n_control. R must have metafor, lme4 and BiasedUrn. Where the two programs disagree, the likelihood
is maximised with the effect and τ² held at metafor's values, and set against hetmix's maximum. The
exit status is 1 if metafor's is ever higher.
"""

import argparse
import math
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import hetmix as hm
from hetmix.mle.random_effects import GlmmFit, glmm
from hetmix.mle.random_effects.likelihood import SIGMA, TAU
from hetmix.mle.random_effects.newton import local_maximum

MODELS: dict[str, dict[str, Any]] = {
    "OR UM.FS": {"kernel": "binomial", "baseline": "fixed", "coding": "centred"},
    "OR UM.RS": {"kernel": "binomial", "coding": "centred", "quadrature": 1},
    "OR CM.EL": {"kernel": "hypergeometric"},
    "IRR UM.FS": {"kernel": "poisson", "baseline": "fixed", "coding": "centred"},
    "IRR CM.EL": {"kernel": "profile"},
}
VERDICTS = ("agree", "same likelihood", "hetmix higher", "metafor higher", "metafor failed")

SCRIPT = """
suppressMessages(library(metafor))
paths <- commandArgs(TRUE)
rows <- list()
for (d in split(read.csv(paths[1]), ~analysis)) for (model in paths[-(1:2)]) {
  parts <- strsplit(model, " ")[[1]]
  names <- if (parts[1] == "OR") c("ai", "n1i", "ci", "n2i") else c("x1i", "t1i", "x2i", "t2i")
  arms <- setNames(d[c("events_treat", "n_treat", "events_control", "n_control")], names)
  options <- list(measure = parts[1], model = parts[2], nAGQ = if (parts[2] == "UM.RS") 1 else 7)
  # Studies without events inform the distribution of random baselines, so they stay in that model.
  options$drop00 <- parts[2] != "UM.RS"
  setTimeLimit(cpu = 60, transient = TRUE)
  fit <- try(suppressMessages(suppressWarnings(do.call(rma.glmm, c(options, arms)))), silent = TRUE)
  setTimeLimit()
  values <- if (inherits(fit, "try-error")) c(NA, NA) else c(fit$beta, fit$tau2)
  rows[[length(rows) + 1]] <- data.frame(analysis = d$analysis[1], model,
                                          effect = values[1], tau2 = values[2])
}
write.csv(do.call(rbind, rows), paths[2], row.names = FALSE)
"""


def run_metafor(table: pd.DataFrame) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        script, source, target = (Path(folder) / name for name in ("fit.R", "in.csv", "out.csv"))
        script.write_text(SCRIPT)
        table.to_csv(source, index=False)
        subprocess.run(["Rscript", script, source, target, *MODELS], check=True)
        return pd.read_csv(target)


def shortfall(fit: GlmmFit, effect: float, tau2: float) -> float:
    """How far the log-likelihood at this effect and τ², with the baselines at their best, lies
    below the fit's.
    """
    likelihood, top = fit._fitted.likelihood, fit._fitted.point
    free = likelihood.free(tau=False)[:, 1:]
    heights = []
    for sigma in {top.theta[SIGMA], float(likelihood.random_baseline)}:
        theta = top.theta.copy()
        theta[[0, SIGMA, TAU]] = effect, sigma, math.sqrt(tau2)
        heights.append(
            local_maximum(likelihood, likelihood.at(theta, top.baselines), free).point.value
        )
    return top.value - max(heights)


def judge(fit: GlmmFit, effect: float, tau2: float) -> tuple[str, float]:
    if math.isnan(effect + tau2):
        return "metafor failed", math.nan
    lost = shortfall(fit, effect, tau2)
    if lost < -1e-4:
        return "metafor higher", lost
    if abs(effect - fit.effect) < 0.005 and abs(tau2 - fit.tau2) < 0.005 + 0.01 * tau2:
        return "agree", lost
    return "hetmix higher" if lost > 1e-4 else "same likelihood", lost


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("analyses", type=Path)
    parser.add_argument("--sample", type=int, default=40)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--most-studies", type=int, default=12, help="metafor's time rises steeply with k"
    )
    arguments = parser.parse_args()
    table = pd.read_csv(arguments.analyses)
    sizes = table.groupby("analysis").size()
    names = np.random.default_rng(arguments.seed).permutation(
        sizes.index[sizes <= arguments.most_studies]
    )
    table = table[table["analysis"].isin(names[: arguments.sample])]
    results = []
    for row in run_metafor(table).to_dict("records"):
        studies = hm.read(table[table["analysis"] == row["analysis"]].drop(columns="analysis"))
        fit = glmm(studies, **MODELS[row["model"]])
        verdict, lost = judge(fit, row["effect"], row["tau2"])
        results.append(
            {
                **row,
                "our_effect": fit.effect,
                "our_tau2": fit.tau2,
                "shortfall": lost,
                "verdict": verdict,
            }
        )
    frame = pd.DataFrame(results)
    print(
        frame[frame["verdict"] != "agree"].to_string(index=False, float_format="{:.4g}".format),
        end="\n\n",
    )
    print(
        pd.crosstab(frame["model"], frame["verdict"])
        .reindex(columns=VERDICTS, fill_value=0)
        .to_string()
    )
    return int((frame["verdict"] == "metafor higher").any())


if __name__ == "__main__":
    sys.exit(main())
