site_name: cmir
site_description: A software-defined-radio baseband for coded multi-user information retrieval
strict: true
use_directory_urls: false  # So that the site opens from a folder.
exclude_docs: tools/
hooks: [docs/tools/hooks.py]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

extra_css: [site.css]
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/tools/defaults.py]
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            docstring_section_style: list

markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.superfences:
      custom_fences:
        - name: mermaid
          class: mermaid
          format: !!python/name:pymdownx.superfences.fence_code_format

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/first-exchange.md
      - tutorials/paper.md
      - tutorials/by-hand.md
      - tutorials/notebook.md
      - tutorials/bench.md
  - Guides:
      - guides/error-rates.md
      - guides/channels.md
      - guides/iq-files.md
      - guides/radios.md
      - guides/troubleshooting.md
      - guides/extending.md
      - guides/large-networks.md
  - Concepts:
      - concepts/system.md
      - concepts/strategies.md
      - concepts/bound.md
      - concepts/paper-to-code.md
      - concepts/glossary.md
  - Results:
      - results/airtime.md
      - results/validation.md
      - results/speed.md
  - Specification:
      - specification/frame.md
      - specification/coding.md
      - specification/plan.md
      - specification/xor.md
      - specification/live.md
  - Reference:
      - reference/commands.md
      - reference/python.md
      - reference/fields.md
      - reference/trace.md
  - development.md
