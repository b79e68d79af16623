site_name: tl-bandit
strict: true
use_directory_urls: false
exclude_docs: site/*.py
hooks: [docs/site/hooks.py]
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
extra_css: [site/style.css]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }
validation: { omitted_files: warn, unrecognized_links: warn, anchors: warn }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_source: false
            show_root_heading: true
            merge_init_into_class: true
            filters: ["!^_"]
            docstring_section_style: list
            # Our docstrings explain related parameters on one line.
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
nav:
  - Home: index.md
  - Start: [concepts.md, tutorial.md]
  - Research: [environments.md, real-data.md, agents.md, studies.md, benchmark.md, algorithms.md, research.md, auto.md]
  - Courses: [teaching.md]
  - Your own log: [reading.md, evaluation.md, rules.md, planning.md, campaign.md]
  - Look up: [results.md, reference.md, upgrading.md, CONTRIBUTING.md]
not_in_nav: files/
