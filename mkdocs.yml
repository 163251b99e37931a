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
            extensions: ["tools/docs_reference.py:HideInternalMembers"]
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
      - start/tutorial.md
      - start/glossary.md
  - Benchmark:
      - benchmark/results.md
      - benchmark/leaderboard.md
      - Result tables: leaderboard/leaderboard.md
      - Result charts: leaderboard/index.html
      - Results for LaTeX: leaderboard/leaderboard.tex
  - Plants:
      - plants/surge-tank.md
      - plants/quadruple-tank.md
      - plants/nitrification.md
      - plants/treatment-plant.md
      - plants/real-tracks.md
      - plants/bsm1.md
      - plants/networks.md
  - Guides:
      - guides/own-data.md
      - guides/own-plant.md
      - guides/plant-files.md
      - guides/own-network.md
      - guides/agents.md
      - guides/jax.md
      - guides/service.md
  - Reference:
      - reference/environments.md
      - reference/controllers.md
      - reference/data.md
      - reference/command-line.md
      - reference/limits.md
      - reference/api.md
      - changelog.md
  - Methods:
      - methods/identification.md
      - methods/calibration.md
      - methods/hydraulics.md
  - Develop:
      - develop/architecture.md
      - develop/performance.md
