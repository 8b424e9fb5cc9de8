"""Small bases of their own for the quantities of a model with many dimensions.

A quantity is tied to one anchor: the parameter that predicts it best. Its variates are
monomials in the anchor and the hubs, times a few fields: the anchor's own axis, the direction in
which the anchor moves the whole posterior, and fields for the hubs and the slowest directions.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from zerovar.core.arrays import Floats, Ints
from zerovar.core.basis.monomials import field_products
from zerovar.core.sample import Sample

_DEGREE = 2  # the least that holds a product of the anchor and a hub


@dataclass(frozen=True)
class LocalFields:
    """Stein's identity for the fields m phi: m (div(phi) + phi . score) + phi . grad(m).

    m is a monomial up to degree 2 in the anchor and the hubs, and phi is one of the fields.
    """

    anchors: Ints  # constrained parameters
    axes: Ints  # (anchor,): the coordinate that moves each most
    hubs: Ints
    parameter_centre: Floats
    draw_centre: Floats
    # The shared fields are offsets + slopes * (u - draw_centre), each (field, dimension).
    offsets: Floats
    slopes: Floats
    directions: Floats  # (anchor, dimension), or no rows where too costly to fit

    def designs(self, sample: Sample) -> Iterator[Floats]:
        """Each anchor's (variate, draw)."""
        constrained = sample.parameters()
        centred = sample.draws - self.draw_centre
        shared = self.offsets @ sample.scores.T + self.slopes @ (centred * sample.scores).T
        shared += self.slopes.sum(axis=1, keepdims=True)
        own = self.directions @ sample.scores.T

        def parameter(v: int) -> tuple[Floats, Ints, Floats, Floats]:
            """Its values, derivative entries, and derivatives along the shared fields."""
            entries = np.flatnonzero(constrained.rows == v)
            columns, slopes = constrained.columns[entries], constrained.derivatives.T[entries]
            along = self.offsets[:, columns] @ slopes
            along += self.slopes[:, columns] @ (centred.T[columns] * slopes)
            return constrained.values[:, v] - self.parameter_centre[v], columns, slopes, along

        hubs = {int(v): parameter(v) for v in self.hubs}
        for a, (anchor, axis) in enumerate(zip(self.anchors, self.axes, strict=True)):
            variables = {**hubs, int(anchor): parameter(anchor)}.values()
            direction = self.directions[a : a + 1]
            derivatives = [
                np.vstack([along, (columns == axis) @ slopes, direction[:, columns] @ slopes])
                for _, columns, slopes, along in variables
            ]
            variates = np.vstack([shared, sample.scores[:, axis], own[a : a + 1]])
            yield field_products([y for y, *_ in variables], variates, derivatives, _DEGREE)
