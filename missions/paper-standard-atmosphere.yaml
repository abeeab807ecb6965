# The paper's flight in air that thins with altitude, for the whole hour.
extends: paper-parallel.yaml
atmosphere:
  density: null  # null removes an inherited key
flight:
  duration: null
simulation:
  sampling: average
