site_name: hetmix
theme: readthedocs
extra_css: [wide.css]
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  anchors: warn
hooks: [docs/notebook_pages.py]
watch: [notebooks]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            heading_level: 3
            filters: ["!^_"]
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
nav:
  - Start: index.md
  - Tutorial: tutorial.md
  - Glossary: glossary.md
  - Using it:
      - Choosing a model: choosing.md
      - Input: input.md
      - Writing up a review: reviews.md
      - One arm, and means: one-arm.md
      - What a fit holds: fits.md
      - Figures and the report: figures.md
      - Tests of structure: structure-tests.md
      - Simulation studies: simulation.md
      - Coming from R: from-r.md
      - What takes time: performance.md
      - Limitations: limitations.md
  - Notebooks:  # the hook adds a page for each
      - Overview: notebooks/README.md
  - Methods:
      - The headline and the summary: headline.md
      - Covariates and the control risk: covariates.md
      - Small studies: small-studies.md
      - Mixtures: methods-mixtures.md
      - A finite τ², and intervals: intervals.md
      - Normal random effects: methods-glmm.md
      - Classical estimators: methods-classical.md
      - Bayesian models: bayesian.md
  - Evidence:
      - Real designs with known truths: evidence/replay.md
      - Forecasts of real trials: evidence/forecast.md
      - Selective publication: evidence/small-studies.md
      - The papers' analyses: evidence/replications.md
      - The papers' simulations: evidence/simulation-results.md
      - Checks against R: evidence/against-r.md
      - Real meta-analyses: evidence/corpus.md
      - Bias and coverage: evidence/intervals.md
      - Size and power: evidence/structure-tests.md
      - Tests of covariates: evidence/covariates.md
      - One arm: evidence/one-arm.md
      - Convergence and calibration: evidence/bayesian.md
      - Performance: evidence/performance.md
  - Reference:
      - Command: command.md
      - API: api.md
      - Architecture: architecture.md
