# The starter's hardest day: a long route, hot, into wind, and with a pack at the end of its life.
# Size for it beside the everyday mission, with a weight of 0, so that it only has to be flyable.
extends: starter.yaml
flight: {range: 400 NM}
atmosphere: {isa_offset: 20 K, headwind: 20 kt}
powertrain:
  battery:
    thermal: {coolant: 35 degC}
    health: {capacity: 80 %, resistance: 150 %}
