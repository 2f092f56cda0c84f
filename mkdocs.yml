site_name: cenote
strict: true
use_directory_urls: false
hooks: [docs/reference.py]
exclude_docs: |
  *.py
  __pycache__/
theme:
  name: readthedocs
  highlightjs: false  # it would come from the network
extra_css: [site.css]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            separate_signature: true
            show_source: false
            show_bases: false
            show_if_no_docstring: true
            docstring_section_style: list
            merge_init_into_class: true
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
nav:
  - cenote: index.md
  - tutorial.md
  - Jobs: [tuning.md, simulators.md, trade-offs.md, fitting.md, groups.md, calibration.md, experiments.md, proofs.md, forecasting.md]
  - Guides: [optimizing.md, variables.md, restrictions.md, noise.md, pictures.md, long-runs.md, workers.md, slurm.md, stepping.md]
  - Other libraries: [optuna.md, scikit-learn.md, scipy.md, lmfit.md, gest.md]
  - Reference:
      - python.md
      - commands.md
      - problem-reference.md
      - program-reference.md
      - result-reference.md
      - job-reference.md
      - fit-reference.md
      - forecast-reference.md
      - integration-reference.md
      - tables.md
      - methods.md
      - method-options.md
      - job-format.md
      - examples.md
  - About: [benchmarks.md, sources.md, solvers.md, architecture.md]
