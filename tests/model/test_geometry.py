import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm, logm, sqrtm

import rccm_prob as rp
from rccm_prob import geometry
from rccm_prob.geometry import TangentSpace

cases = given(st.integers(2, 7), st.integers(0, 10**6))


def two_matrices(p, seed):
    return rp.Wishart(np.eye(p), p + 4).sample(2, seed=seed)


@cases
def test_the_tangent_map_is_scipys_and_has_an_inverse(p, seed):
    reference, matrix = two_matrices(p, seed)
    space, whitener = TangentSpace(reference), np.linalg.inv(sqrtm(reference))
    assert np.allclose(space.log(matrix), logm(whitener @ matrix @ whitener))
    assert np.allclose(space.exp(space.log(matrix)), matrix)


@cases
def test_exponentials_are_scipys_at_every_scale(p, seed):
    one, other = two_matrices(p, seed)
    for size in (0, 0.03, 1, 8):
        matrix = size * (one - other) / np.linalg.norm(one - other, 2)
        for kind, tol in (("float64", 1e-10), ("float32", 1e-4)):
            both = geometry.exponentials(matrix.astype(kind), 1, -1)
            for found, exact in zip(both, (expm(matrix), expm(-matrix)), strict=True):
                assert found.dtype == kind
                assert np.abs(found - exact).max() < tol * np.abs(exact).max()


@cases
def test_unmixing_takes_a_point_back_to_the_reference(p, seed):
    reference, matrix = two_matrices(p, seed)
    space = TangentSpace(reference)
    unmixing = space.unmixing(shift := space.log(matrix))
    assert np.allclose(unmixing, space.root @ expm(-shift / 2) @ space.whitener)
    assert np.allclose(geometry.congruence(unmixing, matrix), reference)


@cases
def test_partial_change_is_the_derivative_of_partial_correlation(p, seed):
    reference, direction = two_matrices(p, seed)
    space = TangentSpace(reference)
    up, down = (
        rp.partial_correlation(np.linalg.inv(space.exp(h * direction))) for h in (1e-5, -1e-5)
    )
    assert np.allclose(space.partial_change(direction), (up - down) / 2e-5, atol=1e-5)


@cases
def test_vectors_keep_inner_products_and_come_back(p, seed):
    matrices = two_matrices(p, seed)
    one, other = vectors = geometry.to_vectors(matrices)
    assert np.isclose(one @ other, np.trace(matrices[0] @ matrices[1]))
    assert np.allclose(geometry.from_vectors(vectors), matrices)


def test_edges_and_entries_are_found_where_numpy_has_them():
    matrix, upper = two_matrices(5, 0)[0], np.triu_indices(5, 1)
    assert np.array_equal(geometry.to_edges(matrix), matrix[upper])
    listed = np.concatenate([np.diag(matrix), matrix[upper]])
    assert np.allclose(listed[geometry.row_entries(5)], matrix)
