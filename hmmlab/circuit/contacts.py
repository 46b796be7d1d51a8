"""Contacts as a projection onto the states that they allow."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hmmlab.circuit.assembly import in_sequences
from hmmlab.circuit.layout import FROM_PHASES, TO_PHASES
from hmmlab.circuit.topology import GROUND, Contact
from hmmlab.circuit.triplets import Local, Triplets


class Constraints:
    """`idle` marks the elements that are held at zero because nothing of them is left."""

    def __init__(
        self, contacts: Sequence[Contact], idle: np.ndarray, elements: np.ndarray, width: int
    ) -> None:
        ends = [at for c in contacts for at in (c.element, c.other) if at != GROUND]
        touched = sorted(set(ends))
        rules = np.zeros((len(contacts), 3, len(touched), 3))
        for row, contact in zip(rules, contacts, strict=True):
            row[:, touched.index(contact.element)] = contact.phases
            if contact.other != GROUND:
                row[:, touched.index(contact.other)] = -contact.phases
        held = rules.reshape(3 * len(contacts), 3 * len(touched))
        # The pseudo-inverse shares the current between contacts that do the same.
        if len(touched) < len(ends):
            self._inverse = np.linalg.pinv(held, 1e-9)
        else:  # that of a projection is itself
            shares = [1 if contact.other == GROUND else 0.5 for contact in contacts]
            self._inverse = held.T * np.repeat(shares, 3)
        places = elements[touched].ravel()
        block = in_sequences(np.eye(len(places)) - self._inverse @ held)
        idle = idle.copy()  # a closed contact keeps a bare node alive
        idle[[at for c in contacts if c.joins for at in (c.element, c.other)]] = False
        block[idle[touched].repeat(3)] = 0
        idle[touched] = False
        self._idle = np.sort(elements[idle], axis=None)
        free = np.ones(width)
        free[places] = free[self._idle] = 0
        self.allowed = Local(free, places, block)
        self.needed = bool(len(places) or len(self._idle))
        idle[touched] = ~block.reshape(len(touched), 3 * len(places)).any(axis=1)
        self.pinned = idle.nonzero()[0]

    def held(self, sizes: np.ndarray) -> Triplets:
        """A mass, of about these sizes, for the states that are not allowed."""
        (_, places, block), idle = self.allowed, self._idle
        forbidden = np.eye(len(places)) - block
        mixed = Triplets.of(forbidden * sizes[places] @ forbidden, places, places)
        return mixed.plus(Triplets(idle, idle, sizes[idle]))

    def share(self, contact: int) -> np.ndarray:
        """α, β and zero of a contact's current, from what is left over in `allowed.places`."""
        own = self._inverse[:, 3 * contact : 3 * contact + 3].T
        block = ((FROM_PHASES @ own).reshape(3, -1, 3) @ TO_PHASES).reshape(3, -1)
        return np.where(abs(block) > 1e-13, block, 0.0)
