"""How the sites stand to one another before any model is fitted, so that the models can pool them."""

import numpy as np

from agents.auto.rewards import limits_of
from agents.auto.rows import Layout, Rows, reduced
from agents.auto.weights.regression import source_offsets
from agents.auto.weights.shapes import Shapes
from agents.auto.weights.sources import Weighting

NOISIEST = 4.0  # times the usual site's variance; a site beyond that starts with less weight
_MAX_ROWS = 60_000


def first_weighting(rows: Rows, layout: Layout, n_sites: int) -> Weighting:
    """The offsets come from a regression of the rewards themselves."""
    if n_sites == 1:
        return Weighting(np.ones(1), np.zeros((1, layout.n_arms)))
    rows = reduced(limits_of(rows, layout.n_arms).winsorised(rows), _MAX_ROWS)
    counts = np.bincount(rows.sources, rows.weights, n_sites) + 1e-300
    means = np.bincount(rows.sources, rows.weights * rows.rewards, n_sites) / counts
    spreads = np.bincount(rows.sources, rows.weights * (rows.rewards - means[rows.sources]) ** 2, n_sites) / counts
    varied = spreads[spreads > 1e-12 * rows.variance()]
    usual = np.median(varied) if len(varied) else rows.variance()
    weights = NOISIEST * usual / np.maximum(spreads, NOISIEST * usual)
    shapes = Shapes(layout, rows.points, np.ones(rows.points.shape[1])).at(rows.points)
    rows = rows._replace(
        points=np.column_stack([np.ones(len(shapes)), shapes]),
        rewards=(rows.rewards - np.average(means, weights=counts)) / np.sqrt(usual),
        weights=rows.weights * weights[rows.sources],
    )
    offsets = np.sqrt(usual) * source_offsets(rows, np.ones(rows.points.shape[1]), n_sites, layout.n_arms)
    return Weighting(weights, np.repeat(offsets[:, None], layout.n_arms, axis=1))
