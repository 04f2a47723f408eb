site_name: plantloop
use_directory_urls: false  # so that the built pages also open from a disk
strict: true
validation:
  nav: { omitted_files: warn }
  links: { anchors: warn, absolute_links: warn, unrecognized_links: warn }

theme:
  name: material
  font: false  # a control room has no internet
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
watch: [README.md, CONTRIBUTING.md]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search:
      separator: '[\s\-.,=`"()\[\]]+'  # finds max_probe in controller.adaptive.max_probe
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_", "!^SAVED$"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            preload_modules: [controllers, fmus]
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            signature_crossrefs: true

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How-to guides:
      - Choose a method: choosing.md
      - Troubleshoot a loop: troubleshooting.md
      - Use an FMU as the model: fmu-as-model.md
      - Couple other tools' FMUs: co-simulation.md
      - Read logs and calibrate: plant-data.md
      - Plan ahead: planning.md
      - Run sweeps: sweeps.md
      - Go live: live-rig.md
      - Work beside operators: operators.md
      - Run as a service: service.md
      - Write your own controller: extending.md
      - Move from EcosimPro: ecosimpro.md
      - Contribute: contributing.md
  - Explanation:
      - The adaptive method: adaptive.md
      - Modifier adaptation: methods.md
      - The residual method: residual.md
      - MHE and economic MPC: mhe-empc.md
      - Results: results.md
      - The TMA paper: paper.md
      - Speed: speed.md
      - Architecture: architecture.md
  - Reference:
      - Commands and results: commands.md
      - Study file: study.md
      - Python API: api.md
      - Reports: reports.md
      - Modelica: modelica.md
      - FMUs: fmus.md
      - Platforms: platforms.md
      - Glossary: glossary.md
