site_name: splitting
use_directory_urls: false
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
extra_css: [style.css]
hooks: [docs/mathml.py, docs/scripts.py]
exclude_docs: |
  *.py
  __pycache__
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/fences.py]
            filters: ["!^_"]
            show_root_heading: true
            show_source: false
            show_bases: false
            merge_init_into_class: true
            members_order: source
nav:
  - Start: [index.md, tutorial.md, gallery.md, coming-from.md]
  - Solving: [sums.md, algorithms.md, convergence.md, weights.md, nonlinear.md, long-runs.md]
  - Catalogue: [functions.md, operators.md, imaging.md, ct.md, mri.md, command.md]
  - Your own pieces: [extending.md, testing.md]
  - Other libraries: [interop.md, arrays.md]
  - Background: [method.md, reproduction.md, performance.md, architecture.md]
  - Reference: [glossary.md, api.md]
