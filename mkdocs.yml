site_name: bayesdfm
site_description: Bayesian and quasi-maximum-likelihood dynamic factor models
theme: readthedocs
validation:
  anchors: warn
  omitted_files: warn
hooks: [docs/reference.py]
exclude_docs: |
  reference.py
  __pycache__/
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - Choosing a model: index.md
  - Data: data.md
  - calendars.md
  - gaps.md
  - Models:
      - switching.md
      - recessions.md
      - textbook-switching.md
      - frequentist.md
      - bayesian.md
      - noise.md
      - turbulence.md
      - hierarchical.md
      - time-varying.md
      - gdfm.md
      - forecasting.md
  - Uses:
      - results.md
      - nowcasting.md
      - backtests.md
      - structural.md
      - breaks.md
      - finance.md
      - checking.md
      - comparing.md
      - pymc.md
  - command-line.md
  - saving.md
  - validation.md
  - references.md
  - reference-data.md
  - architecture.md
  - api.md
