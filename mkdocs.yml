site_name: gnssins
theme:
  name: readthedocs
  highlightjs: false
exclude_docs: "*.py"
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            heading_level: 3
            merge_init_into_class: true
            docstring_options:
              warn_unknown_params: false  # a class documents the arguments of its __init__
              warn_missing_types: false
nav:
  - index.md
  - tutorial.md
  - Tasks:
      - studies.md
      - embedding.md
      - serve.md
      - replay.md
      - flight-logs.md
      - smoothing.md
      - allan.md
      - aiding.md
      - sources.md
      - integrity.md
      - spoofing.md
      - raim.md
      - trust.md
  - Reference:
      - keys.md
      - api.md
      - results.md
      - tables.md
      - gnss-files.md
      - models.md
      - simulation.md
      - validation.md
      - speed.md
      - architecture.md
