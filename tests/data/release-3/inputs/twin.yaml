name: twin
aircraft:
  empty_mass: 4200 kg
  payload: 1700 kg
  fuel_mass: auto
  fuel_capacity: 1200 kg
  max_takeoff_mass: 8400 kg
  max_landing_mass: 8200 kg
  max_zero_fuel_mass: 7600 kg
  wing_area: 32 m^2
  polar: {cd0: 0.028, k: 0.042, cl_max: 1.6}
powertrain:
  topology: parallel
  count: 2
  fan: {efficiency: 82 %}
  turbine:
    rating: 430 kW
    sfc: 0.31 kg/kWh
    no_load_fuel: 22 %
    specific_power: 3.5 kW/kg
    scaling: {from: 740 kW, sfc_exponent: -0.136, mass_exponent: 0.83}
  motor: {rating: 400 kW, efficiency: 95 %, specific_power: 5 kW/kg}
  battery:
    mass: 550 kg
    specific_energy: 260 Wh/kg
    soc_range: [15 %, 95 %]
    max_discharge_power: 3 C
    health: {capacity: 92 %, resistance: 115 %}
    life: {cycles: 2000, price: 350 EUR/kWh, co2: 80 kg/kWh}
flight:
  range: 150 NM
  segments:
    - takeoff: {duration: 40 s, power: 160 W/kg}
    - climb: {to: 10000 ft, rate: 900 ft/min, cas: 140 kt}
    - cruise: {tas: 180 kt}
    - descent: {to: 0 ft, rate: 900 ft/min, cas: 140 kt}
reserves:
  segments:
    - climb: {to: 1500 ft, rate: 700 ft/min, cas: 125 kt}
    - hold: {duration: 20 min, cas: 125 kt}
  contingency: 5 %
failures:
  - name: go-around
    lose: system
    after: descent
    segments:
      - climb: {to: 1500 ft, gradient: 2.1 %, cas: 110 kt, extra_drag: 0.02, boost: {turbine: 110 %}}
      - hold: {duration: 7 min, cas: 110 kt, extra_drag: 0.01}
  - name: turbine out
    lose: turbine
    during: climb
    min_soc: 8 %
    segments:
      - descent: {to: 500 ft, rate: 700 ft/min, cas: 125 kt}
      - hold: {duration: 5 min, cas: 120 kt}
accounting: {fuel_price: 0.9 EUR/kg, electricity_price: 0.15 EUR/kWh, grid_co2: 250 g/kWh}
simulation: {step: 240 s}
