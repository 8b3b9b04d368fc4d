site_name: lsopt
strict: true
use_directory_urls: false # so the site works from its files, without a server
hooks: [manual/hooks.py]
not_in_nav: /examples/*
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [site.css]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
nav:
  - Home: index.md
  - tutorial.md
  - examples.md
  - Guides:
      - coming-from-ipopt.md
      - checking.md
      - troubleshooting.md
      - re-solves.md
      - sensitivity.md
      - many-solves.md
      - integers.md
      - blocks.md
      - complementarity.md
      - your-own-derivatives.md
      - methods.md
      - pyomo-tools.md
      - other-callers.md
      - Python functions: minimize.md
  - Reference:
      - api.md
      - options.md
      - results.md
      - limits.md
      - benchmarks.md
  - Algorithms:
      - interior.md
      - presolve.md
      - termination.md
      - recovery.md
      - descent-methods.md
      - feasible-methods.md
      - bibliography.md
      - departures.md
  - Development:
      - contributing.md
      - architecture.md
