import numpy as np
from scipy import stats

from equirisk.core import _streams

from support import MONTE_CARLO_Z, SAME_LAW_P, keys


def test_bits_against_the_splitmix64_reference_sequence():
    states = _streams.positions(np.uint64(1234567), np.arange(1, 4))
    assert _streams._mix(states).tolist() == [
        6457827717110365317,
        3203168211198807973,
        9817491932198370423,
    ]


def test_leading_bits_are_those_of_the_uniforms():
    at = _streams.positions(keys(50)[:, None], np.arange(200))
    for n_bits in (1, 14, 31):
        expected = np.floor(_streams.uniforms(at, "a") * 2**n_bits)
        np.testing.assert_array_equal(_streams.leading_bits(at, "a", n_bits), expected)


def test_normals_and_uniforms_have_their_laws():
    at = _streams.positions(keys(500)[:, None], np.arange(2000))
    for normals in _streams.normal_pairs(at, "a"):
        assert stats.kstest(normals.ravel().astype(float), "norm").pvalue > SAME_LAW_P
    uniforms = _streams.uniforms(at, "b").ravel()
    assert stats.kstest(uniforms, "uniform").pvalue > SAME_LAW_P


def test_groups_slots_draws_and_replicates_are_uncorrelated():
    at = _streams.positions(keys(700)[:, None], np.arange(700))
    a, b = (_streams.normal_pairs(at, slot).astype(float) for slot in "ab")
    pairs = [(a[0], a[1]), (a[0], b[0]), (a[0, 1:], a[0, :-1]), (a[0, :, 1:], a[0, :, :-1])]
    for x, y in pairs:
        for power in (1, 2):
            correlation = np.corrcoef(x.ravel() ** power, y.ravel() ** power)[0, 1]
            assert abs(correlation) * np.sqrt(x.size) < MONTE_CARLO_Z


def test_a_uniform_number_is_the_middle_of_its_words_interval():
    at = _streams.positions(_streams.stream_key("any"), np.arange(10_000))
    expected = [(2 * (word >> 12) + 1) / 2**53 for word in _streams.words(at, "slot").tolist()]
    assert _streams.uniforms(at, "slot").tolist() == expected
