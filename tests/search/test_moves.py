"""Each move by itself, from a fit that calls for it and from one that does not."""

import jax.numpy as jnp
import numpy as np
import pytest

from nhfs_jax.least_squares.descent import Limits
from nhfs_jax.least_squares.terms import Shape
from nhfs_jax.search import edges
from nhfs_jax.search.agenda import propose
from nhfs_jax.search.dropping import drop
from nhfs_jax.search.findings import Findings
from nhfs_jax.search.growth import grow
from nhfs_jax.search.guesses import Guess
from nhfs_jax.search.hops import hop
from nhfs_jax.search.restart import lowest_doubt, restart
from nhfs_jax.search.state import Move, moves_in
from tests.tiles import TIME, descended, on, places_of, tones


def after(data, places, move, steps=50):
    """`move(criterion, state)`, where the best and last fit has descended from these places."""

    def run(criterion, state):
        going = descended(criterion, places, Limits(steps))
        found = Findings.of(criterion, going.best, True)
        return move(criterion, state._replace(descent=going, found=found))

    return on(data, run)


def growing(criterion, state):
    return grow(criterion, state.found, state.found.best)[0]


def test_grow_takes_all_clear_peaks_at_once_and_no_side_lobe(rng):
    offer = after(tones(rng, [7.3, 20.6, 41.1, 55.5], [2, 1, 0.7, 1]), [7.3], growing)
    assert offer.wanted
    np.testing.assert_allclose(places_of(offer.terms), [7.3, 20.6, 41.1, 55.5], atol=0.1)


def test_grow_leaves_noise_alone(rng):
    assert not after(tones(rng, [7.3]), [7.3], growing).wanted


def test_a_guess_passes_over_the_highest_peaks(rng):
    def guessing(criterion, state):
        guess = Guess(state.tried == 0, state.tried + 2, state.tried == 0)
        return grow(criterion, state.found, state.found.best, guess)[0]

    offer = after(tones(rng, [7.3, 20.6, 41.1, 55.5], [2, 1, 0.6, 0.8]), [7.3], guessing)
    np.testing.assert_allclose(places_of(offer.terms), [7.3, 41.1], atol=0.1)


def dropping(criterion, state):
    yes = state.tried == 0
    return drop(criterion, state.found.best, yes, thorough=yes, penalised=yes)


def test_drop_removes_every_term_that_holds_only_noise(rng):
    offer = after(tones(rng, [7.3, 41.1]), [7.3, 15.0, 30.0, 41.1], dropping)
    assert offer.wanted
    np.testing.assert_allclose(places_of(offer.terms), [7.3, 41.1], atol=0.01)


def test_drop_keeps_a_weak_tone(rng):
    assert not after(tones(rng, [7.3, 41.1], [1, 0.02]), [7.3, 41.1], dropping).wanted


def restarting(criterion, state):
    given = criterion, state.found, state.restarts
    offer, restarts = restart(*given)
    return lowest_doubt(*given), offer, lowest_doubt(criterion, state.found, restarts)


def test_restart_finds_what_hides_among_close_terms_and_keeps_the_far_ones(rng):
    truth = [10.0, 10.3, 10.7, 55.0]
    doubt, offer, later = after(tones(rng, truth, noise=1e-5), [10.1, 10.6, 55], restarting)
    assert (9 < doubt < 11, later) == (True, np.inf)
    assert abs(places_of(offer.terms)[:, None] - truth).min(axis=0).max() < 0.01


def test_spread_tones_need_no_restart(rng):
    assert after(tones(rng, [10.0, 55.0]), [10, 55], restarting)[0] == np.inf


def changing(change):
    def move(criterion, state):
        domain, fit = criterion.group.domain, state.found.best
        chosen = change(domain, fit.terms, edges.near_edge(criterion, fit))
        return jnp.any(chosen.among, axis=0), edges.nearest_changed(domain, fit.terms, chosen)

    return move


@pytest.mark.parametrize(
    ("added", "start", "shape"),
    [(3 * TIME, 0.2, Shape.LINE), ((-1.0) ** np.arange(128), 63.8, Shape.ALTERNATION)],
    ids=["line", "alternation"],
)
def test_pin_puts_a_term_on_its_edge(added, start, shape, rng):
    suits, terms = after(tones(rng, [20.3], added=added), [start, 20.3], changing(edges.pin))
    assert suits
    assert terms.shape[1:3].tolist() == [shape, Shape.COSINE]


def test_flip_turns_a_cosine_that_cannot_follow_growth(rng):
    data = tones(rng, [20.3], added=np.exp(3 * TIME))
    suits, terms = after(data, [0.3, 20.3], changing(edges.flip))
    assert suits
    assert terms.shape[1:3].tolist() == [Shape.HYPERBOLIC, Shape.COSINE]


def test_rest_holds_a_bend_away_from_zero(rng):
    data = tones(rng, [20.3], added=(TIME - 0.3) ** 2)
    suits, terms = after(data, [0.01, 20.3], changing(edges.rest), steps=0)
    assert suits
    assert terms.held[1:3].tolist() == [True, False]
    assert terms.cycles[1] == pytest.approx(0.135, abs=1e-3)


@pytest.mark.parametrize("change", [edges.pin, edges.flip, edges.rest])
def test_a_slow_tone_that_the_data_resolve_is_not_changed(change, rng):
    assert not after(tones(rng, [0.6, 20.3]), [0.6, 20.3], changing(change))[0]


def test_hop_moves_a_tone_by_the_spacing_of_the_gaps(rng):
    def hopping(criterion, state):
        first, number = hop(criterion, state.found.best, state.hops)
        second, number = hop(criterion, state.found.best, number)
        return first, second, hop(criterion, state.found.best, number)[0].wanted

    data = tones(rng, [14.3], mask=np.arange(128) % 8 < 3)
    *offers, more = after(data, [30.3], hopping)
    assert [*(x.wanted for x in offers), more] == [True, True, False]
    np.testing.assert_allclose([places_of(x.terms)[0] for x in offers], [46.3, 14.3], atol=0.2)


@pytest.mark.parametrize(
    ("truth", "start", "steps", "tried", "expected"),
    [
        ([7.3], [7.3], 50, 0, Move.GROW),
        ([7.3], [7.3], 50, Move.GROW, 0),
        ([7.3], [7.3, 30], 50, 0, Move.DROP),
        ([7.3, 8.0], [7.3, 8.0], 50, 0, Move.RESTART),
        ([7.3], [7.5], 0, 0, Move.SETTLE),
        ([7.3], [7.5], 0, Move.SETTLE | Move.GROW, Move.POLISH),
    ],
)
def test_the_agenda(truth, start, steps, tried, expected, rng):
    def proposing(criterion, state):
        zero = 0 * state.move
        state = state._replace(move=zero + int(Move.SETTLE), tried=zero + int(tried))
        return propose(moves_in(criterion.group.domain), criterion, state, zero == 0)[0].move

    assert after(tones(rng, truth), start, proposing, steps) == expected
