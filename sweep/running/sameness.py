"""Recognise a store's own sweep on another processor, or under other versions of the libraries."""

import json
import os
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from sweep.errors import InputError, StoreError
from sweep.grid.restoring import restore_grid
from sweep.running.evidence import Part, Record, are_close, parts_of, record_of, tracing_versions
from sweep.running.identity import identify
from sweep.running.plan import Plan
from sweep.running.result_metadata import fixed_parameters
from sweep.store.folder import Folder
from sweep.store.manifest import Identity, Manifest, differences
from sweep.store.metadata import RECORDS, to_json
from sweep.store.reading import open_folder
from sweep.store.writing import Lease, read_attributes
from sweep.warn import warn

_EVIDENCE = f"{RECORDS}/evidence"
# Set to the beginning of a store's digest, by a user who knows that the code is unchanged.
_VOUCHED, _CODE_LENGTH = "SWEEP_SAME_CODE", 8


def keep_evidence(lease: Lease, manifest: Manifest, plan: Plan, new: bool) -> None:
    """For a new store, or an unfinished one that has none."""
    if new or _read_evidence(lease.folder, manifest) is None:
        lease.write(_EVIDENCE, to_json({"sweep": manifest.digest, **record_of(plan)}))


def reconciled(
    plan: Plan, identity: Identity, folder: Folder, manifest: Manifest
) -> tuple[Plan, Identity]:
    """With the store's own entries, and its own grid, wherever they mean the same.

    What then still differs is a real change. Code that cannot be shown to be either is refused.
    """
    stored, identity = manifest.identity, deepcopy(identity)
    parts = [part for part in parts_of(plan) if part.entry[1] in stored[part.entry[0]]]
    if not differences(stored, identity) and not any(part.opaque for part in parts):
        return plan, identity
    plan = _with_stored_numbers(plan, identity, folder, stored)
    evidence = _read_evidence(folder, manifest) or {"versions": _versions(folder), "parts": {}}

    # `rest` is the identity as it would be if the doubtful parts were unchanged.
    doubtful, rest = [], deepcopy(identity)
    for part in parts:
        (section, name), record = part.entry, evidence["parts"].get(part.entry[1])
        then, now = stored[section][name], identity[section][name]
        if part.is_same_but_for_rounding(record) if record else _shows_same_numbers(then, now):
            identity[section][name] = rest[section][name] = now = then
        may_be_same = part.probe or (not record and then["summary"] == now["summary"])
        if may_be_same and (part.opaque or now != then):
            doubtful.append(part)
            rest[section][name] = then
    if _upgrades(evidence) and _solver_is_in_doubt(identity, stored):
        doubtful.append(Part("The solver", ("setting", "solver"), "", np.zeros(0)))
        rest["setting"]["solver"] = stored["setting"]["solver"]
    if differences(stored, rest):
        # Other libraries may be all that changed the code's hashes, so those are not blamed.
        return plan, rest if _upgrades(evidence) else identity
    # The starts come first, because the probes of the others lie around them.
    for part in reversed(doubtful):
        section, name = part.entry
        if not _is_same_code(part, evidence, folder, manifest):
            # A callback's hash has not changed with it.
            rest[section][name] = {**stored[section][name], "hash": ""}
            return plan, rest
    if doubtful and not _is_vouched_for(manifest):
        warn(
            f"The store {folder.name} was begun under {_named(_upgrades(evidence))}, which traced "
            "code differently. Your functions give the values that were recorded at probe points, "
            "and are taken to be unchanged. If you have edited them, run into another store."
        )
    return plan, rest


def worker_differences(plan: Plan, identity: Identity, evidence: Record) -> list[str]:
    """How a worker's `plan` differs from the one that its client described."""
    own = identify(plan)
    for part in parts_of(plan):
        (section, name), record = part.entry, evidence["parts"].get(part.entry[1])
        if record and part.opaque and part.gives_same_values(record) is False:
            own[section][name] = {**own[section][name], "hash": ""}
        elif record and part.is_same_but_for_rounding(record):
            own[section][name] = identity[section][name]
    return differences(identity, own)


def _is_same_code(part: Part, evidence: Record, folder: Folder, manifest: Manifest) -> bool:
    """False if it was plainly edited. If there is no telling, the error says how to go on."""
    record, upgrades = evidence["parts"].get(part.entry[1]), _upgrades(evidence)
    alike = part.gives_same_values(record) if record else None
    if alike is False and not upgrades:
        return False
    if alike is not False and _is_vouched_for(manifest):
        return True
    # Where the trace has kept its outline, the upgrade explains nothing: a constant was edited.
    if alike and upgrades and not part.opaque and part.outline != record["outline"]:
        return True

    section, name = part.entry
    if part.opaque and alike is not False:
        cause = "calls code outside JAX, such as a callback, which may have changed unseen"
    elif alike is False:
        cause = "gives other values at probe points than those that were recorded"
    elif alike:
        cause = "gives the same values at probe points, but its code is not the same"
    else:
        cause = "was edited, or else its hash is not the same for another reason"
    lines = [
        f"The store {folder.name} may hold a different sweep, and was left untouched:",
        f"  {section} {name}: {'cannot be compared' if part.opaque else 'has changed'}",
        f"{part.what} {cause}.",
    ]
    if upgrades:
        pins = " ".join(f"{name}=={version}" for name, version in upgrades.items())
        lines.append(
            f"The store was begun under {_named(upgrades)}, and other versions may trace the same "
            f"code differently. It goes on in an environment with `pip install {pins}`."
        )
    if alike is not False:
        lines.append(
            "If you know that it computes the same, set the environment variable "
            f"{_VOUCHED}={manifest.digest[:_CODE_LENGTH]} and run again."
        )
    raise StoreError(
        "\n".join([*lines, "Otherwise choose another store. sweep.open reads this one."])
    )


def _shows_same_numbers(then: dict[str, str], now: dict[str, str]) -> bool:
    """An identity spells out a few numbers, which serves a store that has no evidence."""
    try:
        values = [np.array(json.loads(entry["summary"]), float) for entry in (then, now)]
    except (KeyError, ValueError):
        return False
    return then["summary"] != now["summary"] and are_close(*values)


def _solver_is_in_doubt(identity: Identity, stored: Identity) -> bool:
    """A solver object is known by how its library prints it."""
    then, now = (each.get("setting", {}).get("solver") for each in (stored, identity))
    if not isinstance(then, dict) or not isinstance(now, dict):
        return False
    return then != now and then["summary"] == now["summary"]


def _is_vouched_for(manifest: Manifest) -> bool:
    return os.environ.get(_VOUCHED) == manifest.digest[:_CODE_LENGTH]


def _with_stored_numbers(plan: Plan, identity: Identity, folder: Folder, stored: Identity) -> Plan:
    """Give `identity` the stored entry for each number that differs only by rounding."""

    def adopt(section: str, name: str, now: Any, then: Any) -> bool:
        found = name in stored[section] and are_close(now, then)
        if found:
            identity[section][name] = stored[section][name]
        return found

    for name, value in identity.get("setting", {}).items():
        adopt("setting", name, value, stored["setting"].get(name))
    if all(identity[each] == stored[each] for each in ("the", "parameter", "swept", "label")):
        return plan
    try:
        result = open_folder(folder)
        grid = restore_grid(plan.model, result)
    except (StoreError, InputError):  # Its labels are lost, or belong to another model.
        return plan
    params = json.loads(result.attrs["params"])
    for name, value in fixed_parameters(plan).items():
        adopt("parameter", name, value, np.array(params.get(name, []), float))
    if "time" in result["state"].dims and adopt(
        "the", "times", plan.settings.times, result["time"]
    ):
        plan = replace(plan, settings=replace(plan.settings, times=result["time"].values))

    swept, coords = list(plan.grid.swept), dict(plan.grid.coords)
    for place, (now, then) in enumerate(zip(swept, grid.swept, strict=False)):
        same_place = (now.key, now.array.dims) == (then.key, then.array.dims)
        if same_place and adopt("swept", now.key, now.array.data, then.array.data):
            swept[place] = then
    for name, coord in coords.items():
        kept = grid.coords.get(name)
        if kept is not None and kept.dims == coord.dims and are_close(coord, kept):
            coords[name] = xr.Variable(coord.dims, kept.values, coord.attrs)
            adopt("label", name, coord, kept)
    return replace(plan, grid=replace(plan.grid, swept=tuple(swept), coords=coords))


def _read_evidence(folder: Folder, manifest: Manifest) -> Record | None:
    data = folder.read(_EVIDENCE)
    with suppress(ValueError, KeyError, TypeError):
        if (evidence := json.loads(data or b""))["sweep"] == manifest.digest:
            return evidence
    return None


def _versions(folder: Folder) -> dict[str, str]:
    return json.loads(read_attributes(folder).get("versions", "{}"))


def _upgrades(evidence: Record) -> dict[str, str]:
    """The store's version of each library that has another now."""
    then, now = evidence["versions"], tracing_versions()
    return {name: then[name] for name in now if then.get(name, now[name]) != now[name]}


def _named(upgrades: dict[str, str]) -> str:
    now = tracing_versions()
    return " and ".join(f"{name} {then} (now {now[name]})" for name, then in upgrades.items())
