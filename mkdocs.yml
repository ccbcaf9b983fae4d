site_name: agm-twin
site_description: An open digital twin for district heating
strict: true
use_directory_urls: false # the pages then open from the disk too, though without the search
hooks: [tools/docs_site.py]
extra_css: [docs/site.css]
watch: [README.md, CONTRIBUTING.md, agm_twin, examples]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # web fonts would come from the network
  icon:
    logo: material/heat-wave
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: blue grey
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: blue grey

markdown_extensions:
  - admonition
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The anchors that git hosts make, so that one link works in both places.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

# Paths are those of the repository: see tools/docs_site.py.
nav:
  - Home: README.md
  - Tutorials:
      - My meters: docs/tutorial-meters.md
      - My network and grid: docs/tutorial-network.md
      - The twin of my network: docs/tutorial-twin.md
      - The twin of my network: docs/tutorial-twin.md
      - My controller: docs/tutorial-controller.md
      - Notebooks: examples/README.md
  - Simulate:
      - docs/scenarios.md
      - docs/results.md
      - docs/network.md
      - docs/models.md
      - docs/mosaik.md
      - docs/stand-ins.md
      - docs/validation.md
  - Learn and forecast:
      - docs/agm.md
      - docs/calibration.md
      - docs/forecasting.md
      - docs/heat.md
      - docs/live.md
      - docs/docker.md
      - docs/paper.md
  - Operate:
      - docs/advice.md
      - docs/control.md
      - docs/bench.md
      - docs/dispatch.md
  - Your files:
      - docs/meters.md
      - docs/formats.md
  - Develop:
      - docs/python.md
      - API reference: docs/reference.md
      - docs/structure.md
      - CONTRIBUTING.md
