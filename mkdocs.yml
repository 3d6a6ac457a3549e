site_name: bayesbetalink
exclude_docs: "*.py"
theme:
  name: material
  font: false
  features: [content.code.copy]
markdown_extensions:
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            inherited_members: true
            members_order: source
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - model.md
  - formulas.md
  - data.md
  - responses.md
  - boundaries.md
  - groups.md
  - smooths.md
  - questions.md
  - many.md
  - scoring.md
  - files.md
  - links.md
  - lambda.md
  - inference.md
  - priors.md
  - posterior.md
  - saving.md
  - betareg.md
  - departures.md
  - simulations.md
  - benchmarks.md
  - api.md
  - architecture.md
