site_name: Water Envs
use_directory_urls: false # So that the site can be read from the disk.
hooks: [tools/docs_hooks.py]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, toc.follow]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_"]
            heading_level: 2
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_heading: true
            show_source: false

not_in_nav: |
  /scripts/

nav:
  - Start:
      - Overview: index.md
      - tutorial.md
      - glossary.md
      - results.md
      - Result tables: leaderboard/leaderboard.md
  - Guides:
      - own-controller.md
      - own-data.md
      - own-plant.md
      - actuators.md
      - plant-files.md
      - agents.md
      - recurrent-agents.md
      - jax.md
      - service.md
  - Plants:
      - surge-tank.md
      - quadruple-tank.md
      - nitrification.md
      - treatment-plant.md
      - real-tracks.md
  - Manual:
      - environments.md
      - controllers.md
      - pid.md
      - leaderboard.md
      - data.md
      - forecasts.md
      - identification.md
      - calibration.md
      - hydraulics.md
  - Reference:
      - command-line.md
      - reference.md
      - limits.md
      - performance.md
      - architecture.md
      - changelog.md
