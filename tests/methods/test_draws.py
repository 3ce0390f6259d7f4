import numpy as np
import pytest
from scipy import stats

from orchestrator.methods.draws import _to_normals, generator, normals, normals_at, philox

NAMES = [f"m{number}.vth" for number in range(3000)]


@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [
        ((0, 0, 0, 0), (0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
        ((2**32 - 1,) * 4, (2**32 - 1,) * 2, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
        (
            (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
            (0xA4093822, 0x299F31D0),
            (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
        ),
    ],
)
def test_philox_against_its_published_answers(counter, key, expected):
    words = philox(np.array(counter, np.uint64)[:, None], np.array(key, np.uint64)[:, None])
    assert tuple(int(word[0]) for word in words) == expected


def test_the_draws_of_stored_runs_never_change():
    drawn = normals_at(1, ["m1.vth", "temperature"], [0, 1, 2**40 + 3])
    expected = [
        [-1.5415364005740346, -0.8883386276078757],
        [-0.2401402708817484, -0.9075500788320683],
        [-0.009775774726651842, 0.615059967005993],
    ]
    np.testing.assert_allclose(drawn, expected, rtol=1e-12)


def test_a_draw_depends_on_seed_name_and_index_alone():
    whole = normals(7, NAMES, 0, 40)
    rows, columns = [39, 0, 17, 17, 4], [2999, 5, 2100]
    part = normals_at(7, [NAMES[column] for column in columns], rows)
    assert np.array_equal(part, whole[np.ix_(rows, columns)])
    assert np.array_equal(normals(7, NAMES[:1], 3, 70_000)[:37], whole[3:, :1])
    assert not np.any(normals(8, NAMES, 0, 40) == whole)


def test_no_samples_or_no_variables_keep_their_shape():
    assert normals(1, NAMES, 5, 5).shape == (0, 3000)
    assert normals(1, [], 0, 5).shape == (5, 0)


def test_draws_are_standard_normal_into_the_tails():
    drawn = normals(1, NAMES[:4], 0, 250_000).ravel()
    edges = np.array([-np.inf, *np.linspace(-4, 4, 33), np.inf])
    expected = np.diff(stats.norm.cdf(edges)) * len(drawn)
    assert stats.chisquare(np.histogram(drawn, edges)[0], expected).pvalue > 0.001


def test_similar_names_neighbouring_samples_and_seeds_are_uncorrelated():
    drawn = normals(1, NAMES[:60], 0, 4002)
    columns = np.hstack([drawn[2:], drawn[1:-1], drawn[:-2], normals(2, NAMES[:60], 0, 4000)])
    scores = np.corrcoef(columns.T)[np.triu_indices(240, 1)] * np.sqrt(4000)
    assert np.abs(scores).max() < 5.2
    assert scores.std() == pytest.approx(1, abs=0.02)


def test_both_tails_reach_nine_sigma():
    extremes = _to_normals(np.array([[0, 2**63]], dtype=np.uint64))
    np.testing.assert_allclose(extremes, [[stats.norm.isf(2.0**-65), stats.norm.ppf(2.0**-65)]])


def test_a_generator_is_decided_by_its_seed_and_label():
    first = generator(1, "pilot").random()
    assert first == generator(1, "pilot").random()
    assert first not in (generator(2, "pilot").random(), generator(1, "search").random())
