"""The compiled operators: the distributions of their random numbers."""

from itertools import permutations

import numpy as np
import pytest
from paper_equations import equation_9, equation_11
from pytest import approx
from scipy import stats

from reservoir_model.cext.search import operators
from reservoir_model.solvers.heuristic.ga import Mutation
from reservoir_model.solvers.heuristic.search_internals import Noise


def follows(sample, distribution):
    return stats.kstest(np.ravel(sample), distribution.cdf).pvalue > 0.001


def test_draws_follow_their_distributions_and_their_key():
    assert follows(operators.draw(20_001, False, 1), stats.uniform())
    assert follows(operators.draw(20_001, True, 1), stats.norm())
    box = operators.sample_box(np.array([2.0, -1]), np.array([5.0, 0]), 5000, 1)
    assert follows(box[:, 0], stats.uniform(2, 3))
    assert abs(np.corrcoef(box.T)[0, 1]) < 0.05
    first, same, following = (operators.draw(5000, False, key) for key in (7, 7, 8))
    np.testing.assert_array_equal(first, same)
    assert abs(np.corrcoef(first, following)[0, 1]) < 0.05


@pytest.mark.parametrize(
    ("noise", "distribution"),
    [
        (Noise.UNIFORM, stats.uniform(-5, 6)),
        (Noise.NORMAL, stats.norm(1, 6)),
    ],
)
def test_each_gene_has_its_own_noise(noise, distribution):
    out = np.ones((100, 101))
    operators.add_steps(out, np.zeros((1, 101)), np.full_like(out, 3), np.full(100, 2.0), noise, 1)
    assert follows(out, distribution)


@pytest.mark.parametrize(("gamma", "two_sided"), [(None, False), (0.6, False), (0.2, True)])
def test_kidney_moves_draw_four_numbers_for_each_gene(gamma, two_sided):
    genes, zero = 20_001, np.zeros(1, np.intp)
    solutes = np.array([[50.0], [70], [10]]).repeat(genes, axis=1)
    moved, best, share = np.empty((1, genes)), np.full(genes, 60.0), gamma and np.array([gamma])
    operators.kidney_moves(
        moved,
        solutes,
        zero,
        best,
        solutes,
        zero + 1,
        zero + 2,
        np.array([0.7]),
        share,
        two_sided,
        1,
        0,
    )
    noise = np.random.default_rng(1).random((4, genes))
    expected = equation_9(50, 60, 70, 10, 0.7, gamma, two_sided, noise)
    assert stats.ks_2samp(moved[0], expected).pvalue > 0.001


def test_particles_draw_two_numbers_for_each_gene_and_keep_to_their_speed():
    velocity, position, own_best = (np.full((100, 200), value) for value in (5.0, 50.0, 53.0))
    best, limit = np.full(200, 46.0), np.full(200, 7.0)
    moved = operators.particle_swarm_update(
        velocity, position, own_best, best, limit, 0.8, 2.0, 1.5, 1, 2
    )
    np.testing.assert_array_equal(moved, 50 + velocity)
    noise = np.random.default_rng(1).random((2, velocity.size))
    expected = equation_11(0.8 * 5, 2.0 * 3, 1.5 * -4, 7, noise)
    assert stats.ks_2samp(velocity.ravel(), expected).pvalue > 0.001


def mutated(kind, rate=0.1):
    x, bound = np.zeros((200, 200)), np.full(200, 8.0)
    operators.mutate_genes(x, -bound, bound, np.full(200, rate), np.full(200, kind), 0.5, 3.0, 1)
    return x


@pytest.mark.parametrize("kind", Mutation)
def test_a_mutation_hits_its_share_of_genes(kind):
    assert [(mutated(kind, rate) != 0).mean() for rate in (0.0, 0.1, 1.0)] == approx(
        [0, 0.1, 1], abs=0.005
    )


def test_the_mutations_of_houck_joines_and_kay():
    shrinking, boundary, uniform = (x[x != 0] for x in map(mutated, Mutation))
    # The move is 8 x (0.5 u)³ either way, so its cube root is uniform.
    assert follows(np.cbrt(shrinking), stats.uniform(-1, 2))
    assert (set(boundary), (boundary > 0).mean()) == ({-8, 8}, approx(0.5, abs=0.03))
    assert follows(uniform, stats.uniform(-8, 16))


def test_a_child_moves_towards_its_father_from_the_cut_on():
    parents, mothers = np.array([[0.0, 0, 0], [4, 8, 12]]), np.zeros(3, np.intp)
    weights, cuts = np.array([1, 0.25, -0.5]), np.array([2, 0, 0])
    children = operators.cross_parents(parents, mothers, mothers + 1, weights, cuts)
    assert children.tolist() == [[0, 0, 12], [1, 2, 3], [-2, -4, -6]]


def test_differential_trials_step_to_the_leader_and_along_two_others():
    parents = np.array([[0.0], [10], [100], [1000]]) * np.ones(50)
    weight, leaders = np.full(4, 0.5), np.array([3])
    possible = {0.5 * (1000 + a - b) for a, b in permutations([10, 100, 1000], 2)}
    trials = [
        operators.differential_trials(parents, leaders, weight, np.ones(4), k) for k in range(99)
    ]
    assert {value for trial in trials for value in trial[0]} == possible
    # With no crossover, one gene still changes.
    assert (
        operators.differential_trials(parents, leaders, weight, np.zeros(4), 1)[0]
        .astype(bool)
        .sum()
        == 1
    )


def test_a_mutation_rate_that_is_no_number_is_refused():
    with pytest.raises(ValueError):
        mutated(Mutation.UNIFORM, np.nan)
