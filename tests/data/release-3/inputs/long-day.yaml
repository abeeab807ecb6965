extends: twin.yaml
name: long day
flight: {range: 300 NM}
atmosphere: {isa_offset: 15 K, headwind: 15 kt}
powertrain:
  battery:
    health: {capacity: 80 %, resistance: 150 %}
