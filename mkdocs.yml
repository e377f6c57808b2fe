site_name: bayesdfm
site_description: Bayesian and quasi-maximum-likelihood dynamic factor models
theme:
  name: material
  font: false  # nothing is fetched from elsewhere
  features: [content.code.copy, navigation.footer, navigation.tabs, search.highlight]
extra_css: [style.css]
validation:
  anchors: warn
  omitted_files: warn
hooks: [docs/hooks/examples.py, docs/hooks/maths.py, docs/hooks/reference.py, docs/hooks/search.py]
extra:
  polyfills: [iframe-worker.js]
exclude_docs: |
  *.py
  __pycache__/
markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search: {separator: '[\s\-,.:;()=]+'}
  - offline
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
  - Start: [index.md, tutorial.md, elsewhere.md, command-line.md, upgrading.md]
  - Examples:
      - examples/recessions.md
      - examples/nowcast.md
      - examples/posterior.md
      - examples/bayes-and-qml.md
      - examples/hierarchical.md
      - examples/time-varying.md
      - examples/dynamic-pca.md
      - examples/monetary-policy.md
  - Data: [data.md, calendars.md, gaps.md]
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
      - levels.md
      - gdfm.md
      - forecasting.md
  - Uses:
      - results.md
      - checking.md
      - comparing.md
      - nowcasting.md
      - backtests.md
      - structural.md
      - breaks.md
      - finance.md
      - pymc.md
  - Reference: [api.md, saving.md, validation.md, references.md, reference-data.md, architecture.md]
