# `make docs` builds the site. docs/site_hooks.py chooses its pages and their order.
site_name: apportion
site_dir: build/site
use_directory_urls: false # so that the site can be read from files, with no server
strict: true
hooks: [docs/site_hooks.py]

# In a strict build, each of these warnings is an error.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false # it would be fetched from the network
  navigation_depth: 3
extra_css: [site.css]

markdown_extensions:
  - pymdownx.escapeall # a backslash escapes any sign, as it does when the repository is browsed
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # Gives a heading the anchor that it has when the repository is browsed.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: null
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
