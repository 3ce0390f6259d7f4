import numpy as np
import pytest
from scipy import stats

from orchestrator import InputError, equivalent_covariance
from orchestrator.files.bundled import bundled

DECK = f"""* two matched transistors and a third
.include "{bundled("netlists") / "generic45.lib"}"
v1 d 0 dc 1
m1 d d 0 0 nch w=1u l=1u
m2 d d 0 0 nch w=1u l=1u
m3 d d 0 0 nch w=2u l=1u m=2
.op
.end
"""


def covariance_of(levels, names, **options):
    variation = {"groups": {"pair": ["m1", "m2"]}, "devices": [{"match": "m*", "levels": levels}]}
    study = {"circuit": {"text": DECK}, "variation": variation, "metrics": {"i": "i(v1)"}}
    found = equivalent_covariance(study, **options)
    assert set(found.names) == set(names)
    order = [found.names.index(name) for name in names]
    parts = {level: part[np.ix_(order, order)] for level, part in found.levels.items()}
    return found.mean[order], found.covariance[np.ix_(order, order)], parts


def test_equation_10_for_two_matched_devices_and_an_unmatched_one():
    levels = {
        "group": {"sigma": {"l": "3n", "w": "4n"}, "correlation": [["l", "w", 0.5]]},
        "device": {"sigma": {"l": "1n", "w": "2n"}, "correlation": [["l", "w", -0.25]]},
    }
    names = [f"m{device}.{size}" for device in "123" for size in "lw"]
    mean, covariance, parts = covariance_of(levels, names)
    group, device, zero = (
        np.array([[9, 6], [6, 16]]),
        np.array([[1, -0.5], [-0.5, 4]]),
        np.zeros((2, 2)),
    )
    both = group + device
    expected = np.block([[both, group, zero], [group, both, zero], [zero, zero, both]])
    np.testing.assert_allclose(covariance * 1e18, expected, atol=1e-9)
    np.testing.assert_allclose(parts["device"] * 1e18, np.kron(np.eye(3), device), atol=1e-9)
    np.testing.assert_allclose(mean * 1e6, [1, 1, 1, 1, 1, 2])


def test_five_levels_with_pelgrom_and_truncation():
    levels = {
        "lot": {"sigma": {"vth": "1m"}},
        "wafer": {"sigma": {"vth": "2m"}},
        "die": {"sigma": {"vth": "3m", "l": "1%"}},
        "group": {"sigma": {"vth": "4m"}, "truncate": 2},
        "device": {"pelgrom": {"vth": "6m"}},
    }
    _, covariance, _ = covariance_of(levels, [f"m{n}.delvto" for n in "123"], match="*.delvto")
    matched = np.array([[1, 1, 0], [1, 1, 0], [0, 0, 1]])
    expected = 1 + 4 + 9 + 16 * stats.truncnorm.var(-2, 2) * matched + np.diag([36, 36, 36 / 4])
    np.testing.assert_allclose(covariance * 1e6, expected, rtol=1e-5)


def test_a_glob_that_matches_nothing_is_refused():
    with pytest.raises(InputError, match="matches no value"):
        covariance_of({"die": {"sigma": {"l": "1%"}}}, [], match="r*")
