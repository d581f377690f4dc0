# A correct program never trips the checks.
version: 1
debug: true
pools:
  - {size: 80, layout: list}
  - {size: 4368}
