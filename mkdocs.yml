# Build with `mkdocs build --strict`, or read with `mkdocs serve`. The extra `docs` has the tools.
site_name: gridmend
site_description: Closed-loop restoration of power distribution feeders, with every plan checked in AC
use_directory_urls: false
exclude_docs: |
  site_hooks.py
  __pycache__/

# The navigation comes from the table in docs/index.md.
hooks: [docs/site_hooks.py]

theme:
  name: readthedocs
  highlightjs: false  # Pygments colours the code, so the site loads nothing from elsewhere
  navigation_depth: 3

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # as on GitHub
  - pymdownx.superfences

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
            inherited_members: [plot, figures]
            merge_init_into_class: true
            separate_signature: true
            members_order: source
            filters: ["!^_"]
            docstring_options: {warn_missing_types: false}
