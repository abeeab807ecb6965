"""The `powertrain` section."""

from typing import Annotated, Any, ClassVar

from hemsim.errors import Caution
from hemsim.inputs.sections.base import Power, Section, default
from hemsim.inputs.sections.battery import BatteryKeys, build_battery
from hemsim.inputs.sections.context import Context
from hemsim.inputs.sections.fan import FanKeys, build_fan
from hemsim.inputs.sections.machines import GeneratorKeys, MotorKeys, build_generator, build_motor
from hemsim.inputs.sections.turbine import TurbineKeys, build_stops, build_turbine
from hemsim.inputs.values.fields import Choice, Switch, Whole
from hemsim.model.battery import Battery
from hemsim.model.powertrain import Powertrain

_KEY = ("powertrain",)
_BEST_PACK = 1000  # Wh/kg
PARTS = {
    "parallel": ("turbine", "motor", "battery"),
    "series": ("turbine", "motor", "battery", "generator"),
    "conventional": ("turbine",),
    "electric": ("motor", "battery"),
    "turboelectric": ("turbine", "motor", "generator"),
}


class PowertrainKeys(Section):
    """One of `count` identical propulsion systems."""

    aliases: ClassVar[dict[str, str]] = {"propeller": "fan"}

    topology: Annotated[str, Choice(*PARTS)]
    count: Annotated[int, Whole(1, 1000)]
    accessory_power: Power = default("0 W")
    shared_bus: Annotated[bool, Switch()] | None = None
    fan: FanKeys = default({})
    turbine: TurbineKeys | None = None
    motor: MotorKeys | None = None
    generator: GeneratorKeys | None = None
    battery: BatteryKeys | None = None


def build_powertrain(spec: PowertrainKeys, has_failures: bool, context: Context) -> Powertrain:
    used = PARTS[spec.topology]
    # Spare parts are allowed, so that one file can be swept over topologies.
    for name in PARTS["series"]:
        if name not in used and name in spec.model_fields_set:
            context.note((*_KEY, name), f"unused in the {spec.topology} topology.")

    def part(name: str, build: Any, *others: Any) -> Any:
        def made(apart: Context) -> Any:
            keys = spec.required(_KEY, name, f"in the {spec.topology} topology")
            return build(keys, *others, apart)

        if name not in used:
            return None
        inputs = vars(spec).get(name), *others, context.fuel_density, context.fuel_energy
        slot = f"{context.prefix} {name}"
        return context.again(slot, inputs, lambda apart: apart.attempt(made, apart))

    fan = context.attempt(lambda: build_fan(spec.fan, context))
    turbine = part("turbine", build_turbine)
    generator = part("generator", build_generator, turbine)
    motor = part("motor", build_motor, context.attempt(lambda: spec.fan))
    pack = part("battery", build_battery)
    shutdown = spec.turbine.shutdown if spec.turbine and "turbine" in used else None
    stops = build_stops(shutdown, bool(spec.shared_bus), "generator" in used, spec.count, context)
    has_bus = "generator" in used or "turbine" not in used
    if spec.shared_bus and not (has_bus and (has_failures or shutdown)):
        needs = "failures or a turbine.shutdown" if "generator" in used else "failures"
        why = f"without {needs}" if has_bus else f"in the {spec.topology} topology"
        context.note((*_KEY, "shared_bus"), f"unused {why}.")
    context.attempt(_warn_if_too_light, spec, pack, context)
    parts = fan, turbine, motor, pack, generator
    shared_bus = has_bus and bool(spec.shared_bus)
    return Powertrain(spec.count, *parts, spec.accessory_power, stops, shared_bus)


def _warn_if_too_light(spec: PowertrainKeys, pack: Battery | None, context: Context) -> None:
    keys = spec.battery
    if pack and keys and keys.mass and pack.capacity / keys.mass > _BEST_PACK * 3600 * (1 + 1e-9):
        said = (
            f"makes a pack of {pack.capacity / keys.mass / 3600:.0f} Wh/kg, and over {_BEST_PACK} "
            "Wh/kg is implausible. Check the units, and that each value is one system's."
        )
        name = "specific_energy" if keys.specific_energy else "mass"
        context.note((*_KEY, "battery", name), Caution(said))


def part_masses(spec: PowertrainKeys, train: Powertrain, built_up: bool) -> dict[str, float]:
    """In kg for the whole aircraft, of the parts whose mass is given."""
    masses = {}
    if train.battery and spec.battery:
        if built_up:
            spec.battery.required((*_KEY, "battery"), "mass", "to build up the take-off mass")
        masses["batteries"] = spec.battery.mass or 0.0
    for name in PARTS[spec.topology]:
        if name != "battery" and getattr(train, name):
            rated = train.motor if name == "motor" else train.turbine
            assert rated
            masses[f"{name}s"] = getattr(spec, name).mass_at((*_KEY, name), rated.power_range[1])
    return {name: train.count * mass for name, mass in masses.items() if mass}
