# yaml-language-server: $schema=mission.schema.json
#
# A mission to edit: a 19-seat commuter as a parallel hybrid, against the aircraft that it would
# replace. Its values are ILLUSTRATIVE. The files in missions/ show other aircraft, and the paper's.
#
#   hemsim check mission.yaml       reads it, and says whether it can be flown
#   hemsim simulate mission.yaml    flies it, and writes a trace and plots
#   hemsim compare mission.yaml     prints what it saves in fuel, CO2 and cost
#
# Every dimensional value carries its unit: 25000 ft, FL250, 370 kt, 750 hp, 250 Wh/kg, 45 min.

aircraft: &airframe  # or a path, such as configs/aircraft/atr72.yaml
  empty_mass: 4100 kg  # without the turbines, motors and batteries, whose masses are added
  payload: 1800 kg
  fuel_mass: auto  # just what the flight, its reserves and its failures need; or a mass
  fuel_capacity: 1900 kg
  max_takeoff_mass: 8618 kg
  max_landing_mass: 8350 kg
  max_zero_fuel_mass: 7900 kg
  wing_area: 32 m^2
  polar: {cd0: 0.029, aspect_ratio: 9, oswald: 0.8, cl_max: 1.6}

powertrain:  # one of `count` identical systems
  topology: parallel  # or series, conventional, electric or turboelectric
  count: 2
  accessory_power: 10 kW
  fan: &propeller {efficiency: 0.82}
  turbine: &turbine
    rating: 580 kW
    idle: 5 %
    sfc: 0.33 kg/kWh  # at the rating
    no_load_fuel: 22 %  # the share of that flow which it burns just to turn
    specific_power: 3.5 kW/kg
    # Those are of a 740 kW engine. A smaller one is thirstier, and heavier for its power.
    scaling: {from: 740 kW, sfc_exponent: -0.136, mass_exponent: 0.83}
    lapse_exponent: 0.7
    critical_altitude: 8000 ft  # flat-rated up to here on a standard day
    temperature_lapse: 0.8 %/K
  motor: {rating: 300 kW, efficiency: 95 %, specific_power: 5 kW/kg}
  battery:
    mass: 500 kg
    specific_energy: 300 Wh/kg
    soc_range: [15 %, 95 %]
    max_discharge_power: 3 C
    # For a voltage that sags with the charge, replace `voltage` and `resistance` by
    # `table: configs/tables/illustrative-cell.csv`, or by your own cell's `discharges`.
    cell: {voltage: 3.6 V, resistance: 18 mohm, capacity: 5 Ah, min_voltage: 3.0 V}
    thermal: {specific_heat: 1000 J/kg/K, conductance: 0.5 W/kg/K, coolant: 25 degC, max: 55 degC}
    health: {capacity: 90 %, resistance: 125 %}  # halfway through its life
    life: {cycles: 2000, price: 365 EUR/kWh, co2: 85 kg/kWh}

reference:  # the aircraft to beat; or the path of its mission
  aircraft: *airframe
  powertrain:
    topology: conventional
    count: 2
    accessory_power: 10 kW
    fan: *propeller
    turbine: {<<: *turbine, rating: 740 kW}  # enough to take off at its maximum mass

flight:  # the block: segments, waypoints, track: FILE or power_profile: FILE
  range: 150 NM
  segments:
    - taxi: {name: taxi out, duration: 7 min, power: 90 kW}  # the whole aircraft's power
    - takeoff: {duration: 40 s, power: 165 W/kg}
    - climb: {to: 10000 ft, rate: 900 ft/min, cas: 130 kt}
    - cruise: {tas: 180 kt}  # with no distance or duration, it fills the range
    - descent: {to: 1000 ft AGL, rate: 800 ft/min, cas: 150 kt}  # AGL is above the airfield
    - descent: {name: approach, to: 0 ft AGL, angle: 3 deg, cas: 105 kt, extra_drag: 0.04, cl_max: 2.3}
    - taxi: {name: taxi in, duration: 4 min, power: 90 kW}

reserves:  # must be flyable after the block, but are not what is minimised
  range: 50 NM
  segments:
    - climb: {to: 5000 ft AGL, rate: 900 ft/min, cas: 130 kt}
    - cruise: {name: diversion, cas: 150 kt}
    - descent: {to: 1500 ft AGL, rate: 800 ft/min, cas: 140 kt}
    - hold: {duration: 30 min, cas: 125 kt}
  contingency: 5 %

failures:  # each must be flyable with the parts that are left; the gradients are 14 CFR 25.121's
  - name: engine out on take-off
    lose: system
    after: takeoff
    segments:
      - climb: &out {to: 1500 ft AGL, gradient: 2.4 %, cas: 110 kt, extra_drag: 0.02, boost: {turbine: 111 %}}
      - hold: &circuit {name: circuit, duration: 7 min, cas: 110 kt, extra_drag: 0.01}
  - name: engine-out go-around
    lose: system
    after: approach
    segments: [climb: {<<: *out, gradient: 2.1 %}, hold: *circuit]

accounting:
  objective: fuel  # or energy, co2 or cost
  fuel_price: 0.9 EUR/kg
  electricity_price: 0.15 EUR/kWh
  grid_co2: 250 g/kWh
  charging_efficiency: 94 %

simulation: {step: 30 s}
# atmosphere: {isa_offset: 15 K, headwind: 20 kt}
# disturbance: {demand_bias: 1 %, demand_noise: 3 %, correlation_time: 5 min, seed: 1}
