"""The sections that describe a variant of their own mission: `actual` and `worst_case`.

Each holds only what differs. It is merged onto the mission as `extends` merges, and the merged tree
is then checked and built as any other. So every key works there as it does at the top of the file.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from hemsim.errors import BadValueError, InputError, KeyPath, dotted, quoted, suggest
from hemsim.inputs.documents.compose import ACTUAL, REFERENCE, WORST_CASE, merge
from hemsim.inputs.documents.tree import Items, Table, leaves
from hemsim.inputs.easier import easier_than_the_model
from hemsim.inputs.sections.context import Context
from hemsim.inputs.sections.mission import ActualKeys, MissionKeys, WorstCaseKeys
from hemsim.inputs.sections.settings import BoundKeys, DisturbanceKeys
from hemsim.inputs.sections.validation import unknown_key
from hemsim.model.disturbance import Disturbance
from hemsim.model.mission import Mission

# Builds the mission of a tree. The second argument is what its messages put before each key.
Builder = Callable[[Table, KeyPath], Mission]

REFERENCE_WORST_CASE = (REFERENCE, WORST_CASE)
VARIANTS: tuple[KeyPath, ...] = ((ACTUAL,), (WORST_CASE,), REFERENCE_WORST_CASE)
_ROUTE = {"flight", "atmosphere", "reserves"}


def without_variants(tree: Table) -> Table:
    """Return the tree of the model alone. It shares every section with the given one."""
    model = without(tree, ACTUAL, WORST_CASE)
    reference = tree.get(REFERENCE)
    if isinstance(reference, Table) and WORST_CASE in reference:
        model = model.copy()
        model[REFERENCE] = without(reference, WORST_CASE)
    return model


def changes_at(tree: Table, path: KeyPath) -> Any:
    """Return what the variant at this key holds, or None if the tree has no such variant."""
    node: Any = tree
    for part in path:
        node = node.get(str(part)) if isinstance(node, Table) else None
    return None if node == "" else node  # a heading with nothing under it


def merged_tree(tree: Table, path: KeyPath) -> Table:
    """Return the whole tree of the variant at this key."""
    model, changes = without_variants(tree), changes_at(tree, path)
    if path != REFERENCE_WORST_CASE:
        return merge(model, changes, MissionKeys)
    # The reference's worst case starts from the mission's bounds on the disturbance.
    for bounds in (changes_at(tree, (WORST_CASE,)), changes):
        if bounds is not None:
            model = merge(model, without(bounds, "aircraft", "powertrain"), MissionKeys)
    merged = model.copy()
    merged[REFERENCE] = merge(model[REFERENCE], without(changes, "disturbance"), MissionKeys)
    return merged


def check_variants(context: Context) -> None:
    """Report each key that a variant may not hold."""
    for path in VARIANTS:
        changes = changes_at(context.tree, path)
        if changes is not None:
            for key, problem in _forbidden(changes, path):
                context.fault(BadValueError((*path, *key), problem))


def with_variants(model: Mission, context: Context, build: Builder) -> Mission:
    """Return the mission with its actual flight and its worst case, and so its reference too."""
    tree = context.tree
    built = {
        path: context.attempt(_build_variant, model, tree, path, build)
        for path in VARIANTS
        if changes_at(tree, path) is not None
    }
    if context.faults:
        raise InputError.of_all(context.faults)
    if not built:
        return model

    model = _with_notes_of(built, model, tree)
    reference = model.reference and _reference_with_variants(model.reference, built, tree)
    mission = model.twin(reference=reference)
    if (WORST_CASE,) in built:
        mission = mission.twin(worst_case=_worst_case(model, built[WORST_CASE,]))
    if (ACTUAL,) in built:
        mission = mission.twin(actual=_actual(mission, built[ACTUAL,], _changes_route(tree)))
    return mission


def without(table: Table, *keys: str) -> Table:
    """Return a mapping without these keys. The rest are shared with the given one."""
    if table.keys().isdisjoint(keys):
        return table
    smaller = table.copy()
    for key in keys:
        smaller.pop(key, None)
    return smaller


def _changes_route(tree: Table) -> bool:
    return not _ROUTE.isdisjoint(changes_at(tree, (ACTUAL,)))


def _build_variant(model: Mission, tree: Table, path: KeyPath, build: Builder) -> Mission:
    merged = merged_tree(tree, path)
    needs_reference = path == REFERENCE_WORST_CASE or (path == (ACTUAL,) and _changes_route(tree))
    variant = build(merged if needs_reference else without(merged, REFERENCE), path)
    if model.reference and variant.reference and path == REFERENCE_WORST_CASE:
        _check_same_aircraft(model.reference, variant.reference, path)
    else:
        _check_same_aircraft(model, variant, path)
    return variant


def _forbidden(changes: Any, path: KeyPath) -> Iterator[tuple[KeyPath, str]]:
    """Yield each key that may not stand in this variant, with the reason."""
    is_actual = path == (ACTUAL,)
    section = ActualKeys if is_actual else WorstCaseKeys
    if not isinstance(changes, Table):
        yield (), f"expected {section.expected()}"
        return
    for key in changes:
        if key not in section.model_fields:
            yield (key,), _why_not(key, path, list(section.model_fields))

    fixed = {
        ("powertrain", "topology"): "it is still the same aircraft",
        ("powertrain", "count"): "it is still the same aircraft, and lost parts are failures",
        ("aircraft", "fuel_mass"): "the fuel is loaded from the model, before take-off",
    }
    if path == REFERENCE_WORST_CASE:
        fixed["aircraft", "payload"] = "the reference carries the mission's payload"
    for (name, key), reason in fixed.items():
        inner = changes.get(name)
        # A section from a file of its own has to repeat these, and is compared once it is built.
        if isinstance(inner, Table) and key in inner and not inner.whole:
            yield (name, key), f"cannot be set in {dotted(path)}, since {reason}; remove it"

    disturbance = changes.get("disturbance")
    if isinstance(disturbance, Table) and not is_actual:
        for key in disturbance:
            if key in DisturbanceKeys.model_fields and key not in BoundKeys.model_fields:
                problem = (
                    "a worst case has no noise of its own; its demand_bias bounds the bias and "
                    "the noise together, so give only demand_bias and soc_error"
                )
                yield ("disturbance", key), problem
    yield from _relative_changes(changes, ())


def _relative_changes(node: Any, path: KeyPath) -> Iterator[tuple[KeyPath, str]]:
    """Yield each percentage that looks like a change to the model's value, with the reason."""
    for key, value in leaves(node, path):
        if isinstance(value, Items):
            for index, item in enumerate(value):
                yield from _relative_changes(item, (*key, index))
        elif isinstance(value, str) and value.rstrip().endswith("%"):
            problem = f"{quoted(value)} would replace the model's value, and is not a change to it"
            if key[-1] == "cd0":
                yield key, f"{problem}; expected the new coefficient, such as '0.032'"
            elif value.lstrip().startswith("+") and key[0] != "disturbance":  # a bias has a sign
                yield key, f"{problem}; expected the new value itself, without a plus sign"


def _why_not(key: str, path: KeyPath, allowed: list[str]) -> str:
    if key in _ROUTE:
        return (
            f"{dotted(path)} flies the mission's own steps, so it cannot change the {key}; "
            "give that under actual, or in a second mission"
        )
    if key in MissionKeys.model_fields or key == "extends":
        return f"cannot be set in {dotted(path)}; {suggest('', allowed)}"
    return unknown_key((*path, key), path)


def _check_same_aircraft(model: Mission, variant: Mission, path: KeyPath) -> None:
    """Raise if a section that was read from its own file has changed what cannot change."""
    ours, theirs = model.powertrain, variant.powertrain
    if (ours.topology, ours.count) != (theirs.topology, theirs.count):
        problem = f"expected the mission's own topology and count: {ours.count} {ours.topology}"
        raise BadValueError((*path, "powertrain"), problem)
    loads = {(each.aircraft.auto_fuel, each.aircraft.fuel_mass) for each in (model, variant)}
    if len(loads) > 1:
        problem = "expected the mission's own fuel_mass, since the fuel is loaded from the model"
        raise BadValueError((*path, "aircraft"), problem)


def _with_notes_of(built: dict[KeyPath, Mission], model: Mission, tree: Table) -> Mission:
    """Return the model with whatever the loader has to say of its variants alone."""
    notes, cautions = list(model.notes), list(model.cautions)
    for path, variant in built.items():
        said = f"In {dotted(path)}, "
        notes += [said + each for each in variant.notes if each not in model.notes]
        cautions += [said + each for each in variant.cautions if each not in model.cautions]
        if path[-1] == WORST_CASE:
            cautions += easier_than_the_model(without_variants(tree), changes_at(tree, path), path)
    told = {"notes": tuple(notes), "cautions": tuple(cautions)}
    return model.twin(reference=model.reference and model.reference.twin(**told), **told)


def _on_same_route(model: Mission, variant: Mission) -> Mission:
    """Return the variant's aircraft and disturbance on the model's own steps."""
    other = replace(
        model,
        aircraft=variant.aircraft,
        powertrain=variant.powertrain,
        disturbance=variant.disturbance,
        spellings=variant.spellings,
    )
    other.reuse(model)
    return other


def _worst_case(model: Mission, variant: Mission) -> Mission:
    return _on_same_route(model, variant.twin(disturbance=_bounds(variant)))


def _bounds(worst: Mission) -> Disturbance:
    """Return a worst case's disturbance at its hardest, without any noise that it has inherited."""
    given = worst.disturbance
    return Disturbance(demand_bias=abs(given.demand_bias), soc_error=max(given.soc_error, 0.0))


def _actual(mission: Mission, variant: Mission, has_own_route: bool) -> Mission:
    """Return what the plant flies. Its results repeat the mission's notes and its reference."""
    if not has_own_route:
        return _on_same_route(mission, variant)
    kept = ("notes", "cautions", "reference", "worst_case")
    return variant.twin(**{name: getattr(mission, name) for name in kept})


def _reference_with_variants(
    reference: Mission, built: dict[KeyPath, Mission], tree: Table
) -> Mission:
    """Return the reference, which shares the mission's route and disturbance but not its parts."""
    own_worst, worst = built.get(REFERENCE_WORST_CASE), built.get((WORST_CASE,))
    if own_worst and own_worst.reference:
        reference = reference.twin(worst_case=_worst_case(reference, own_worst.reference))
    elif worst:
        reference = reference.twin(worst_case=reference.with_disturbance(_bounds(worst)))

    actual = built.get((ACTUAL,))
    if actual and actual.reference:  # it was built only because the route differs
        flown = actual.reference.changed(aircraft=reference.aircraft)
        return reference.twin(actual=_actual(reference, flown, has_own_route=True))
    if actual and actual.disturbance != reference.disturbance:
        return reference.twin(actual=reference.with_disturbance(actual.disturbance))
    return reference
