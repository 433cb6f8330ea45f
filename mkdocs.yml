site_name: fastclear
site_description: Who bears counterparty risk, and at what cost, under bilateral or central clearing
theme:
  name: material
  font: false  # so that the site asks nothing of any other server
  features: [content.code.copy, navigation.sections]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: { permalink: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options:
              # A description's arguments are its Pydantic fields, which no signature shows.
              warn_missing_types: false
              warn_unknown_params: false
              returns_multiple_items: false
              returns_named_value: false
            heading_level: 4
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - Guides:
      - compare.md
      - adequacy.md
      - disclosures.md
      - backtests.md
      - sweeps.md
      - calibration.md
      - runs.md
  - Reference:
      - scenarios.md
      - input-files.md
      - glossary.md
      - results.md
      - python-api.md
  - Methods:
      - model.md
      - study-systematic-risk.md
      - study-linked-ccps.md
      - study-clearing-cost.md
      - performance.md
  - Contributing:
      - architecture.md
