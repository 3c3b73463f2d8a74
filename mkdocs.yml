site_name: symtn
strict: true
use_directory_urls: false
hooks: [docs/site_pages.py]
exclude_docs: |
  *.py
  __pycache__/
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

theme: readthedocs
markdown_extensions: [pymdownx.highlight, pymdownx.superfences]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 2
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - index.md
  - Tutorials:
      - tutorials/model.md
      - tutorials/frustrated.md
      - tutorials/plateau.md
      - tutorials/zigzag.md
      - tutorials/susceptibility.md
      - tutorials/spectrum.md
      - tutorials/scaling.md
      - tutorials/cluster.md
      - tutorials/network.md
  - Guide:
      - ground_states.md
      - lattices.md
      - models.md
      - fermions.md
      - cells.md
      - measuring.md
      - excitations.md
      - dynamics.md
      - chains.md
      - scans.md
      - scaling.md
      - troubleshooting.md
      - tensors.md
      - gradients.md
  - Background:
      - methods.md
      - results.md
      - performance.md
      - architecture.md
  - Reference:
      - glossary.md
      - interface.md
      - files.md
      - CHANGELOG.md
      - reference/symtn.md
      - reference/symtn.models.md
      - reference/symtn.algorithms.md
      - reference/symtn.testing.md
