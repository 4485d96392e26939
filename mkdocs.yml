site_name: jaxsample
site_description: Adaptive sampling in JAX
site_dir: build/site
strict: true
theme:
  name: readthedocs
  highlightjs: false
hooks:
  - docs/hooks.py
exclude_docs: |
  hooks.py
  __pycache__/
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - tables
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            force_inspection: true  # the classes of strategies and surrogates come from the catalog
            filters: ["!^_"]
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            heading_level: 3
            members_order: source
            docstring_options:
              warn_unknown_params: false
              warn_missing_types: false
nav:
  - index.md
  - Tutorials:
      - tutorials/reactor.md
      - tutorials/criterion.md
      - tutorials/ablation.md
      - tutorials/stepping.md
  - How-to guides:
      - how-to/studies.md
      - how-to/spaces.md
      - how-to/tables.md
      - how-to/solvers.md
      - how-to/fidelity.md
      - how-to/gradients.md
      - how-to/curves.md
      - how-to/reports.md
      - how-to/export.md
      - how-to/choosing.md
      - how-to/sweeps.md
      - how-to/simulators.md
      - how-to/extending.md
      - scale.md
  - Explanation:
      - explanation/adaptive-sampling.md
      - explanation/studies.md
      - explanation/auto.md
      - explanation/structured.md
      - explanation/richer.md
  - Papers:
      - reproduction.md
      - papers/guess.md
      - papers/guess-surrogates.md
      - papers/es-loo.md
      - papers/lola-voronoi.md
      - papers/fischer-proppe.md
      - papers/wmvas.md
  - Reference:
      - reference/strategies.md
      - reference/surrogates.md
      - reference/problems.md
      - reference/studies.md
      - reference/tables.md
      - reference/sweeps.md
      - reference/interfaces.md
      - api.md
      - performance.md
      - experiments/README.md
  - Maintainers:
      - architecture.md
      - contributing.md
