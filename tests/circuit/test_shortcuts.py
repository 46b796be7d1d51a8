"""What stands in for a slower function of scipy gives what that function does."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hmmlab.circuit.triplets import Local, Triplets
from hmmlab.grid.islands import joined

SIZE = 40


def entries(count):
    """Whole numbers, so that some repeated entries cancel."""
    random = np.random.default_rng(count)
    return Triplets(*random.integers(SIZE, size=(2, count)), random.integers(-2, 3, count) * 1.0)


@pytest.mark.parametrize("count", [0, 1, 30, 3000])
def test_triplets_compress_to_the_canonical_matrix(count):
    rows, columns, values = triplets = entries(count)
    right = sparse.csr_array((values, (rows, columns)), (SIZE, SIZE))
    right.eliminate_zeros()
    for part in ("indptr", "indices", "data"):
        np.testing.assert_array_equal(getattr(triplets.matrix(SIZE), part), getattr(right, part))


def test_a_local_matrix_multiplies_from_both_sides():
    places, block = np.array([7, 3, 20]), np.arange(9.0).reshape(3, 3)
    diagonal = np.arange(SIZE) % 3 * ~np.isin(np.arange(SIZE), places)
    dense = np.diag(diagonal)
    dense[np.ix_(places, places)] = block
    found = Local(diagonal, places, block).around(entries(500)).matrix(SIZE)
    np.testing.assert_array_equal(found.toarray(), dense @ entries(500).matrix(SIZE) @ dense)


@pytest.mark.parametrize("count", [0, 10, 25, 40, 200])
def test_the_connected_parts_are_numbered_as_scipy_does(count):
    first, second, _ = entries(count)
    graph = sparse.csr_array((np.ones(count), (first, second)), (SIZE, SIZE))
    right = connected_components(graph, directed=False)[1]
    np.testing.assert_array_equal(joined(first, second, SIZE), right)
