site_name: nhfs_jax
strict: true
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.snippets:
      check_paths: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            inherited_members: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_(?!_call__|_getitem__)", "!^(unchecked|replacing|default_cycles)$"]
            docstring_options:
              warn_unknown_params: false  # one line may describe several
              warn_missing_types: false
nav:
  - Start:
      - index.md
      - tutorial.md
      - choosing.md
      - glossary.md
      - examples.md
  - Fitting:
      - interface.md
      - measured-data.md
      - doubts.md
      - noise.md
      - uneven.md
      - bands.md
      - damped.md
      - refining.md
      - models.md
      - harmonics.md
      - covariance.md
      - derivatives.md
  - Many signals:
      - batches.md
      - labelled.md
      - accelerators.md
      - studies.md
      - study-results.md
      - sweeps.md
      - long-runs.md
  - The command:
      - command-line.md
      - command-output.md
      - json-and-csv.md
      - formats.md
      - text-files.md
      - study-files.md
  - Measurements:
      - accuracy.md
      - flawed-data.md
      - benchmarks.md
  - Inside:
      - method.md
      - search.md
      - architecture.md
      - kernels.md
      - development.md
  - reference.md
