site_name: phimdp-jax
site_description: Feature Reinforcement Learning (ΦMDP) as a pluggable JAX framework

theme:
  name: material
  font: false # the site loads nothing from other hosts
  features: [content.code.copy, navigation.sections, navigation.footer, toc.follow]

extra_css: [site.css]

# Brings in the README, and whatever else the pages link to outside docs/.
hooks: [experiments/site_hooks.py]

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Using it:
      - Usage: usage.md
      - Controllers: controllers.md
      - Your own loop: own-loop.md
      - Built-in environments: environments.md
      - .pomdp files: pomdp-files.md
      - Gymnasium and gymnax: gymnasium.md
      - Sensors: sensors.md
      - Logs: logs.md
      - Wide problems: wide-problems.md
      - Sweeps: sweeps.md
      - Reports: reports.md
  - The agents:
      - The auto preset: auto.md
      - The paper preset: algorithm.md
      - Baselines: baselines.md
      - Reproducing the paper: reproduction.md
  - Extending it:
      - Tutorial: tutorial.md
      - Writing plugins: plugins.md
      - Making a plugin faster: plugin-speed.md
      - Architecture: architecture.md
      - Contributing: repository/CONTRIBUTING.md
  - Reference:
      - Components and config keys: reference.md
      - Python API: api.md
      - Limits: limits.md
      - Performance: performance.md
