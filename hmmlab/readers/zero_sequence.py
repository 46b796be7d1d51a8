"""Typical zero-sequence values, since no format that is read has any."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

from hmmlab.grid.equipment import LINE_Z0_Z1, Branch
from hmmlab.readers.case import CaseData

STEP_UP_X0 = 0.12  # pu of the generator's rating


def assume_zero_sequence(case: CaseData) -> None:
    at_bus: dict[int, list[Branch]] = defaultdict(list)
    for branch in case.grid().branches:
        at_bus[branch.from_bus].append(branch)
        at_bus[branch.to_bus].append(branch)
    for branch in case.grid().open_branches:
        if case.buses[branch.to_bus].star:
            at_bus[branch.to_bus].append(branch)
    terminals = {
        bus
        for bus in {entry.generator.bus for entry in case.generators}
        if at_bus[bus] and all(branch.transformer for branch in at_bus[bus])
    }

    def typical(branch: Branch) -> Branch:
        if not branch.transformer:
            return replace(branch, z0_z1=LINE_Z0_Z1) if branch.x > 0 else branch
        first, second = case.buses[branch.from_bus], case.buses[branch.to_bus]
        if second.star:
            # From the last, so that the third winding is the tertiary among equals.
            legs = reversed(at_bus[second.number])
            tertiary = min(legs, key=lambda leg: case.buses[leg.from_bus].kv)
            if branch is not tertiary and first.number not in terminals:
                return branch
            new = replace(branch, from_winding="delta")
        elif first.number in terminals and first.kv <= second.kv:
            new = replace(branch, from_winding="delta")
        elif second.number in terminals and second.kv <= first.kv:
            new = replace(branch, to_winding="delta")
        else:
            return branch
        text = "transformers are delta on a generator's side and on a tertiary"
        case.findings.assume(text, branch.label)
        return new

    case.findings.assume(
        f"zero sequence: Z0/Z1 is {LINE_Z0_Z1:g} on lines and 1 on transformers and series "
        "capacitors, and windings are grounded wye unless a vector group or a note says otherwise "
        "(with_zero_sequence sets them)"
    )
    for joined in case.branches:
        if not joined.stated_windings:
            joined.branch = typical(joined.branch)
    for position, entry in enumerate(case.generators):
        if entry.generator.bus not in terminals:
            generator = replace(
                entry.generator, x0=entry.step_up.imag if entry.step_up.imag > 0 else STEP_UP_X0
            )
            case.generators[position] = replace(entry, generator=generator)
            text = (
                "a generator with no transformer of its own is grounded through X0 = XT, or else "
                f"{STEP_UP_X0:g} pu (with_grounding sets it)"
            )
            case.findings.assume(text, generator.label)
