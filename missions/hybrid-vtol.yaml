# ILLUSTRATIVE: a five-seat aircraft with eight tilting rotors. Its turbine is sized for the cruise,
# and its battery makes up the hover. All values are assumed.
aircraft: &airframe
  empty_mass: 1450 kg  # without the powertrain
  payload: 480 kg
  fuel_mass: auto
  fuel_capacity: 300 l
  max_takeoff_mass: 2800 kg
  wing_area: 14 m^2
  polar: {cd0: 0.04, aspect_ratio: 10, oswald: 0.75, cl_max: 1.6}
  rotor: {disk_area: 46 m^2, figure_of_merit: 0.72}
powertrain: &powertrain  # one rotor, with an eighth of the one turbine and of the battery
  topology: series
  count: 8
  shared_bus: true
  accessory_power: 0.6 kW
  fan: {efficiency: 0.8}
  turbine: &turbine
    rating: 40 kW
    idle: 5 %
    sfc: 0.36 kg/kWh
    no_load_fuel: 22 %
    lapse_exponent: 0.7
    specific_power: 3.5 kW/kg
  generator: {efficiency: 95 %, specific_power: 5 kW/kg}
  motor: {rating: 88 kW, efficiency: 94 %, specific_power: 5 kW/kg}
  battery:
    mass: 45 kg
    specific_energy: 200 Wh/kg  # cells built for power
    soc_range: [20 %, 95 %]
    max_discharge_power: 8 C
    cell:
      table: ../configs/tables/illustrative-power-cell.csv
      capacity: 4 Ah
      min_voltage: 3.0 V
      activation_energy: 13 kJ/mol
    thermal: {specific_heat: 1000 J/kg/K, conductance: 1 W/kg/K, coolant: 25 degC, max: 60 degC}
reference:  # the same aircraft with no battery, and a turbine large enough to hover on
  aircraft: *airframe
  powertrain: {<<: *powertrain, topology: turboelectric, battery: null, turbine: {<<: *turbine, rating: 88 kW}}
flight:
  range: 250 km
  segments:
    - hover: {name: lift-off, duration: 60 s, to: 30 m}
    - climb: {to: 1000 m, rate: 3.5 m/s, eas: 58 m/s}
    - cruise: {tas: 72 m/s}
    - descent: {to: 30 m, rate: 3 m/s, eas: 58 m/s}
    - hover: {name: landing, duration: 60 s, to: 0 m}
reserves:
  segments:
    - hover: {name: baulked landing, duration: 30 s, to: 30 m}
    - climb: {to: 300 m, rate: 3.5 m/s, eas: 58 m/s}
    - hold: {duration: 20 min, eas: 58 m/s}
    - descent: {to: 30 m, rate: 3 m/s, eas: 58 m/s}
    - hover: {name: second landing, duration: 60 s, to: 0 m}
  contingency: 5 %
failures:
  - name: rotor out
    lose: fan
    count: 2  # the opposite rotor is stopped too, for balance
    during: [lift-off, landing, second landing]
    min_soc: 10 %
    segments:
      - hover: {duration: 45 s, boost: {motor: 130 %}}
simulation:
  step: 20 s
