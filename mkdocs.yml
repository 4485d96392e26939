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
  - Engineers: [tutorial.md, studies.md, tables.md, auto.md]
  - Researchers: [sweeps.md, extending.md, reproduction.md, performance.md]
  - Methods: [strategies.md, surrogates.md, problems.md]
  - Clusters and accelerators: scale.md
  - API: api.md
  - Maintainers: [architecture.md, contributing.md]
