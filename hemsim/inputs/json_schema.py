"""The JSON Schema of a mission file, for editors, from the loader's own schema."""

from __future__ import annotations

from typing import Any

from hemsim.inputs.documents.compose import FILE_SECTIONS, REFERENCE, REFERENCE_SECTIONS
from hemsim.inputs.sections.mission import MissionKeys
from hemsim.inputs.sections.validation import all_keys, entry_at

_PATH = {"type": "string", "description": "A YAML file's path, relative to this file."}
_LIST_ENTRIES = (
    "Waypoint",
    "Ground",
    "Takeoff",
    "Hover",
    "Slope",
    "Hold",
    "FailureKeys",
    "LegKeys",
)


def json_schema() -> dict[str, Any]:
    root = MissionKeys.model_json_schema()
    definitions = root["$defs"]
    # Under `extends` any key may be inherited, except inside a list, which is replaced whole.
    for name, section in [("", root), *definitions.items()]:
        if name not in _LIST_ENTRIES:
            section.pop("required", None)
        for entry in section["properties"].values():
            entry.pop("title", None)
    for entry in map(entry_at, all_keys()):
        if isinstance(entry, type):
            keys = definitions[entry.__name__]["properties"]
            keys.update({alias: keys[key] for alias, key in entry.aliases.items()})
    # An airport's name with nothing after it has every default.
    airports = definitions["Airports"]
    airports["additionalProperties"] = {
        "anyOf": [airports["additionalProperties"], {"type": "null"}]
    }
    vehicle = definitions["VehicleKeys"]
    for section, names in ((root, (*FILE_SECTIONS, REFERENCE)), (vehicle, REFERENCE_SECTIONS)):
        section["properties"]["extends"] = _PATH
        for name in names:
            section["properties"][name] = {"anyOf": [_PATH, section["properties"][name]]}
    for variant in "ActualKeys", "WorstCaseKeys":
        keys = definitions[variant]["properties"]
        keys.update(
            {name: {"anyOf": [_PATH, keys[name]]} for name in keys if name in FILE_SECTIONS}
        )
    for name in FILE_SECTIONS:
        definitions[f"{name.title()}Keys"]["properties"]["extends"] = _PATH
    root["anyOf"] = [{"required": ["extends"]}, {"required": ["powertrain", "flight"]}]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **root}
