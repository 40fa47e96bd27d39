site_name: probewise
site_description: Learn from your logs which costly option to try, in what order, and when to stop.
strict: true
use_directory_urls: false # So that the pages also open straight from the folder.

validation: {invalid_links: true, invalid_link_anchors: true}

theme:
  font: false # Nothing is fetched from outside.
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: teal}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: teal}
extra_css: [style.css]

markdown_extensions:
  - def_list
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins: [search, literate-nav]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guides:
      - guides/cascades.md
      - guides/litellm.md
      - guides/portfolios.md
      - guides/failover.md
      - guides/memory.md
      - guides/pytest.md
      - guides/targets.md
      - guides/several.md
      - guides/select.md
      - guides/schedule.md
      - guides/broadcast.md
      - guides/logs.md
      - guides/recipes.md
      - guides/large-logs.md
      - guides/loop.md
      - guides/serving.md
      - guides/evaluating.md
      - guides/exporting.md
      - guides/retraining.md
      - guides/stages.md
      - guides/tracking.md
  - Reference:
      # scripts/docs_reference.py writes these two folders.
      - Commands: [Overview: reference/commands.md, reference/commands/*]
      - Python: [Overview: reference/python.md, reference/python/*]
      - reference/input.md
      - reference/tools.md
      - reference/results.md
      - reference/service.md
      - reference/files.md
      - reference/graph.md
      - reference/glossary.md
  - Methods:
      - methods/engine.md
      - methods/learners.md
      - methods/cascades.md
      - methods/aslib.md
      - methods/time.md
      - methods/claims.md
      - methods/bounds.md
      - methods/several.md
      - methods/retraining.md
      - methods/loop.md
      - methods/select.md
      - methods/schedule.md
      - methods/broadcast.md
      - methods/speed.md
