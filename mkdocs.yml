site_name: unspeck
site_dir: build/site
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - Walk-throughs:
      - walk-throughs/camera.md
      - walk-throughs/film.md
      - walk-throughs/detector.md
  - Datasheets:
      - sensor: cores/sensor.md
      - film: cores/film.md
      - tramline: cores/tramline.md
      - tramline-small: cores/tramline-small.md
      - transient: cores/transient.md
      - impulse: cores/impulse.md
      - fill: cores/fill.md
      - scratch: cores/scratch.md
      - median: cores/median.md
      - road: cores/road.md
      - rank-gap: cores/rank-gap.md
      - median-mean: cores/median-mean.md
      - directional: cores/directional.md
      - expanding: cores/expanding.md
  - Reference:
      - files.md
      - formats.md
      - sequences.md
      - batches.md
      - arrays.md
      - field-formats.md
      - auto.md
      - compare.md
      - defects.md
      - restoring.md
      - filters.md
      - quality.md
      - integration.md
      - package.md
      - camera.md
      - frame-store.md
      - performance.md
      - boards.md
      - verification.md
      - architecture.md
      - api.md
      - release-notes.md
