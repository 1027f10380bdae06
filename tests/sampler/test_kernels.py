"""Each kernel against its plain twin."""

import numba
import numpy as np
import pytest
from scipy import special, stats

from sampler import Column
from sampler._chain.doubts import Order
from sampler._chain.gibbs import log_joints
from sampler._chain.membership import evaluate, mean_membership
from sampler._model import flags
from sampler._model.state import new_homes, new_workspace
from sampler._simd import elementary, jit, lanes, tiles
from tests.sampler import twins


def stepped(columns, model, **settings):
    chain = twins.chain_of(columns, model, warmup=0, **settings)
    return chain, chain.step(20, 1000)


@pytest.mark.parametrize("gaps", [0.0, 0.3])
@pytest.mark.parametrize(("width", "components"), [(1, 2), (8, 3), (13, 11), (5, 19)])
@pytest.mark.parametrize("form", twins.FORMS)
def test_scores_are_the_densities_of_the_observed_cells(form, width, components, gaps):
    columns = twins.mixed_table(45, width, np.random.default_rng(width), gaps)
    chain, _ = stepped(columns, twins.exact_model(form, components))
    workload, parameters = chain.workload, chain.state.parameters
    scores = twins.log_scores(chain, columns)
    work = new_workspace(workload.mixture, components)
    probabilities, density = evaluate(workload.mixture, parameters, workload.sweep.tiles, work)
    np.testing.assert_allclose(probabilities[:, :45], special.softmax(scores, axis=0), atol=1e-4)
    assert density[:45].sum() + workload.likelihood_offset == pytest.approx(
        special.logsumexp(scores, axis=0).sum(), abs=2e-3
    )
    groups = np.arange(components)[None] // 2
    pooled = mean_membership(
        workload.mixture, workload.sweep.tiles, parameters.values[None], groups
    )
    np.testing.assert_allclose(pooled[:, 0], probabilities[:2, :45].sum(axis=0), atol=1e-6)


@pytest.mark.parametrize("method", ["ssg", "rsg", "dig", "auto"])
@pytest.mark.parametrize("form", twins.FORMS)
def test_the_traced_likelihoods_come_from_statistics_that_kept_in_step(form, method):
    gaps = 0.2 if form in ("diagonal", "spherical") else 0.0
    columns = twins.mixed_table(45, 9, np.random.default_rng(0), gaps)
    model = twins.exact_model(form, 4)
    chain = twins.chain_of(columns, model, method=method, subset_size=10)
    trace = chain.step(60, 1000)
    labels, offset = chain.state.allocations[:45].astype(int), chain.workload.likelihood_offset
    cll, joint, occupied, _ = trace.scalars[-1]
    scores = twins.log_scores(chain, columns)
    assert cll + offset == pytest.approx(scores[labels, np.arange(45)].sum(), abs=1e-3)
    assert joint + offset == pytest.approx(
        twins.log_joint_function(columns, model)(labels), abs=1e-3
    )
    assert occupied == len(set(labels))
    assert trace.occupancy[-1].tolist() == np.bincount(labels, minlength=4).tolist()


def test_the_log_joint_takes_many_candidates():
    columns, model = twins.mixed_table(20, 3, np.random.default_rng(0)), twins.exact_model("full")
    chains = [twins.chain_of(columns, model, seed=seed) for seed in range(3)]
    workload, twin = chains[0].workload, twins.log_joint_function(columns, model)
    candidates = np.array([chain.state.statistics for chain in chains])
    joints = log_joints(workload.mixture, candidates, new_workspace(workload.mixture, 3).scratch)
    expected = [twin(chain.state.allocations[:20].astype(int)) for chain in chains]
    np.testing.assert_allclose(joints + workload.likelihood_offset, expected, atol=1e-3)


def in_place(function, load, width):
    @numba.njit
    def apply(values):
        for at in range(0, len(values), width):
            lanes.store(values, at, function(load(values, at)))

    return apply


_exp = in_place(elementary.exp, lanes.load, lanes.LANES)
_rough_exp = in_place(elementary.rough_exp, lanes.load_eight, lanes.WIDE_LANES)


def test_the_vector_exponential():
    x = np.linspace(-80, 80, 3200, dtype=np.float32)
    result, edges = x.copy(), np.resize(np.float32([-1e30, -np.inf, np.nan]), 32)
    _exp(result)
    _exp(edges)
    np.testing.assert_allclose(result, np.exp(x.astype(float)), rtol=1e-5)
    np.testing.assert_allclose(edges, np.exp(-80), rtol=1e-5)


def test_the_rough_exponential():
    x = np.linspace(-80, 80, 32_000, dtype=np.float32)
    result = x.copy()
    _rough_exp(result)
    np.testing.assert_allclose(result, np.exp(x.astype(float)), rtol=1.5e-4)


@numba.njit
def _across_lanes(doubles, a, b):
    lanes.store(doubles, 0, lanes.running_sums(lanes.load(doubles, 0)))
    first, second = lanes.load(a, 0), lanes.load(b, 0)
    lanes.store(a, 0, lanes.choose_if_less(first, second, first, second))
    return lanes.count_at_most(first, 1), lanes.differing_lanes(first, second)


def test_the_operations_across_lanes():
    rng = np.random.default_rng(0)
    doubles, (a, b) = rng.random(8), rng.integers(3, size=(2, 32)).astype(np.float32)
    sums, lower = doubles.copy(), a.copy()
    count, bits = _across_lanes(sums, lower, b)
    np.testing.assert_allclose(sums, np.cumsum(doubles))
    assert lower.tolist() == np.minimum(a, b).tolist()
    assert (count, bits) == (np.sum(a <= 1), np.sum(2 ** np.flatnonzero(a != b)))


@numba.njit(**jit.WHOLE_PROGRAM)
def _through_a_tile(source, chosen, low, first, count, tile, target):
    tiles.gather(source, chosen, tile)
    tiles.scatter(tile, target, chosen, low, first, count)


@pytest.mark.parametrize(("n_chosen", "low"), [(3, 0), (19, 2), (32, 0), (40, 11)])
@pytest.mark.parametrize("count", [1, 7, 8, 21])
def test_cells_go_into_a_tile_and_back_and_no_others_are_touched(n_chosen, low, count):
    rng = np.random.default_rng(0)
    source, chosen = rng.random((50, 25), np.float32), rng.permutation(50)[:n_chosen]
    tile, target = np.zeros((count, 32), np.float32), np.zeros_like(source)
    _through_a_tile(
        source[:, 3 : 3 + count].copy(), chosen.astype(np.int32), low, 3, count, tile, target
    )
    chosen, cells, wanted = chosen[:32], slice(3, 3 + count), np.zeros_like(source)
    wanted[chosen[low:], cells] = source[chosen[low:], cells]
    assert (
        tile.T.tolist() == np.pad(source[chosen, cells], [(0, 32 - len(chosen)), (0, 0)]).tolist()
    )
    assert target.tolist() == wanted.tolist()


@numba.njit
def _uniforms(state, output):
    for at in range(len(output)):
        lanes.store(output, at * lanes.LANES, elementary.uniforms(state))


def test_each_lane_is_xoshiro128_plus():
    state = np.random.default_rng(0).integers(1, 2**32, (4, 32)).astype(np.uint32)
    s, expected, drawn = state.copy(), [], np.empty((2000, 32), np.float32)
    _uniforms(state, drawn)
    for _ in drawn:
        expected.append((((s[0] + s[3]) >> 9) + 0.5) / 2**23)
        shifted = s[1] << 9
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2] ^= shifted
        s[3] = (s[3] << 11) | (s[3] >> 21)
    np.testing.assert_array_equal(drawn, expected)
    assert stats.kstest(drawn.ravel(), "uniform").pvalue > 1e-4


@pytest.mark.parametrize("gaps", [0.0, 0.3])
@pytest.mark.parametrize("count", [1, 8, 19])
def test_packed_flags_score_and_add_up_as_plain_ones(count, gaps):
    rng = np.random.default_rng(count)
    codes = np.where(rng.random((count, 45)) < gaps, -1, rng.integers(2, size=(count, 45)))
    columns = twins.mixed_table(45, 2, rng)[:4]  # blocks lie on both sides of the flags
    columns += [Column(f"f{j}", "binary", each, ("no", "yes")) for j, each in enumerate(codes)]
    chain, trace = stepped(columns, model := twins.exact_model("diagonal", 3))
    workload, scores = chain.workload, twins.log_scores(chain, columns)
    work = new_workspace(workload.mixture, 3)
    found, _ = evaluate(workload.mixture, chain.state.parameters, workload.sweep.tiles, work)
    np.testing.assert_allclose(found[:, :45], special.softmax(scores, axis=0), atol=1e-4)
    joint = twins.log_joint_function(columns, model)(chain.state.allocations[:45].astype(int))
    assert trace.scalars[-1, 1] + workload.likelihood_offset == pytest.approx(joint, abs=1e-3)


@numba.njit(**jit.WHOLE_PROGRAM)
def _differences(a, b):
    return flags.differences(a, b)


def test_packed_flags_unpack_and_count_their_differences():
    codes = np.random.default_rng(0).integers(-1, 2, (8, 200), dtype=np.int8)
    cells, plain = flags.pack(codes).astype(np.float32), np.where(codes < 0, np.nan, codes)
    np.testing.assert_array_equal([*flags.unpacked(cells, 8)], plain)
    expected = np.nansum(np.abs(np.diff(plain)), axis=0)
    assert [*map(_differences, cells, cells[1:])] == expected.tolist()


@pytest.mark.parametrize("n_rows", [5, 64, 2113])
def test_a_row_is_visited_at_its_rate_at_home_and_always_when_away(n_rows):
    """A visit shows in the row's sampled gap, which is drawn afresh."""
    rng, size = np.random.default_rng(0), 1500
    rows = rng.normal(size=(n_rows, 3)) + 9 * (np.arange(n_rows) % 2)[:, None]
    rows[np.arange(n_rows), np.arange(n_rows) % 3] = np.nan
    chain = twins.chain_of(rows, twins.exact_model("tied", 2), method="auto", warmup=0)
    homes = new_homes(n_rows)
    homes[:, :n_rows] = rng.integers(2, size=n_rows), rng.choice([0, 1, 100, 254, 255], n_rows)
    chain.freeze(Order(np.zeros(n_rows, np.uint8), homes=homes, weights=np.full(2, 0.5)))
    chain.scan, state = chain.scan._replace(move_interval=0), chain.state
    chances, visits = np.zeros((2, size, n_rows))
    for at in range(size):
        is_home, before = state.allocations[:n_rows] == homes[0, :n_rows], state.filled.copy()
        drift = np.abs(np.exp(state.parameters.values[:, 0]) - 0.5).sum()
        is_home &= drift <= 3 * np.sqrt(2 / n_rows)
        chances[at] = np.where(is_home, (homes[1, :n_rows] + 1.0) / 256, 1)
        assert chain.updated_share() == pytest.approx(chances[at].mean())
        chain.step(at + 1, size)
        visits[at] = (state.filled != before).any(axis=1)
    assert np.mean(chances < 1) > 0.1
    for chance in np.unique(chances):
        taken = visits[chances == chance]
        assert abs(taken.mean() - chance) < 5 * np.sqrt(chance * (1 - chance) / len(taken)) + 1e-5
    halves = (visits - chances)[:, : n_rows // 2 * 2].reshape(-1, 2).T  # these share a random word
    assert abs(np.mean(halves[0] * halves[1])) < 5 * halves.var() / np.sqrt(halves.shape[1])
