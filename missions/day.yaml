# The starter's working day: eight legs from a hub to three outstations. Its values are ILLUSTRATIVE.
# Each leg is the starter's own flight, reserves and failures, between two of these airports. The
# battery's charge and heat carry on from each leg into the next, and so does any fuel that is left.
#
#   hemsim simulate day.yaml    flies it, with a row for each leg and each turnaround
#   hemsim compare day.yaml     prints what it saves over the whole day
#   hemsim sweep day.yaml --vary 'day.airports.hub.charger=0 kW:600 kW:7'
extends: starter.yaml

day:
  airports:  # by default one is at sea level, and has fuel but no charger
    hub: {elevation: 200 ft, charger: 350 kW}  # from the grid, for the whole aircraft
    coast: {elevation: 50 ft, charger: 150 kW}
    upland: {elevation: 1200 ft}
    island: {elevation: 100 ft, fuel: false}  # so the fuel for the way back is carried in
  turnaround: 25 min  # on the ground after each leg
  charging_time: 20 min  # the part of that on the charger
  legs:  # a leg may also give its own flight, reserves or atmosphere
    - {from: hub, to: coast, range: 150 NM}
    - {from: coast, to: hub, range: 150 NM}
    - {from: hub, to: island, range: 80 NM, cruise_altitude: 7000 ft, payload: 1500 kg}
    - from: island
      to: hub
      range: 80 NM
      cruise_altitude: 8000 ft
      payload: 1200 kg
      turnaround: 90 min  # the midday break, in which the crew changes
      charging_time: 80 min
    - {from: hub, to: upland, range: 120 NM, payload: 1400 kg, atmosphere: {isa_offset: 10 K}}
    - {from: upland, to: hub, range: 120 NM, payload: 1400 kg, atmosphere: {isa_offset: 10 K}}
    - {from: hub, to: coast, range: 150 NM}
    - {from: coast, to: hub, range: 150 NM, payload: 1600 kg}
