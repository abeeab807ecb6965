# The paper's case study with the series powertrain.
extends: paper-parallel.yaml
powertrain: ../configs/powertrains/paper-series.yaml
