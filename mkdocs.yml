site_name: ase-clusteres
site_description: Kohn-Sham DFT for molecules and clusters in spherical waves
strict: true
use_directory_urls: false  # so that the built pages also work without a server

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [style.css]

nav:
  - Start:
      - Install: index.md
      - tutorial.md
      - other-codes.md
      - upgrading.md
  - How to:
      - workflows.md
      - Set the charge and spin: charge-and-spin.md
      - convergence.md
      - functionals.md
      - pseudopotentials.md
      - symmetry.md
      - scans.md
      - point-charges.md
      - light.md
      - pictures.md
      - restart.md
      - parallel.md
      - examples.md
  - Reference:
      - parameters.md
      - results.md
      - command-line.md
      - log.md
      - errors.md
      - pseudopotential-files.md
      - The .ces format: ces-format.md
      - conventions.md
      - api.md
      - glossary.md
      - references.md
  - Method and evidence:
      - method.md
      - accuracy.md
      - validation.md
      - performance.md
      - scaling.md
      - paper.md
  - Development:
      - contributing.md
      - architecture.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
