site_name: dynsys
theme:
  name: material
  font: false
nav:
  - index.md
  - Tutorials:
      - tutorials/consensus-to-dspa.md
      - tutorials/own-law.md
      - tutorials/extremum-seeking.md
      - tutorials/wind-farm.md
      - tutorials/estimation.md
      - tutorials/design-sweep.md
  - Loops:
      - simulating.md
      - equations.md
      - delays.md
      - events.md
      - stability.md
      - schemes.md
      - tuning.md
  - Iterations:
      - problems.md
      - algorithms.md
      - coupled.md
      - steps.md
      - real-runs.md
  - Wind:
      - wind-farms.md
      - dynamic-farms.md
      - real-wind.md
      - files.md
  - Studies:
      - sweeps.md
      - figures.md
      - departures.md
  - performance.md
  - architecture.md
  - API reference:
      - api/index.md
      - api/dynsys.md
      - api/plants.md
      - api/schemes.md
      - api/discrete.md
      - api/windfarm.md
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            extensions: [tools/reference/extension.py]
            filters: ["!^_", "!^spec$"]
            heading_level: 3
            merge_init_into_class: true
            # The other packages' classes inherit from those of dynsys.
            preload_modules: [dynsys]
            separate_signature: true
            show_overloads: false
            show_root_heading: true
            show_source: false
