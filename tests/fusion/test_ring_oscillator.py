import pytest

from orchestrator import export, load_study, run
from orchestrator.files.bundled import bundled
from orchestrator.fusion import apply_model, fuse_model, save_model


@pytest.mark.ngspice
@pytest.mark.usefixtures("no_report")
def test_a_policy_from_two_chips_tunes_a_third_when_it_is_simulated_again(tmp_path):
    first, second = (load_study(bundled("configs") / f"ring_wafer{n}.yaml") for n in (1, 2))
    early = run(first, tmp_path / "early", samples=15, jobs=1)
    late = run(second, tmp_path / "late", samples=3, jobs=1)
    learnt = {name: values[1:] for name, values in late.samples().metrics.items()}
    policy = fuse_model(early, learnt, metric="best_vctl", inputs=["frequency", "current"])
    save_model(policy, tmp_path / "policy.json")
    volts = apply_model(tmp_path / "policy.json", export(late, tmp_path / "chips.csv")).values[0]

    tuned = second.revised(parameters=second.parameters | {"vctl": volts})
    after = run(tuned, tmp_path / "tuned", samples=1, jobs=1).samples().metrics["frequency"][0]
    before = late.samples().metrics["frequency"][0]
    assert abs(after - 3.6e9) < 0.25 * abs(before - 3.6e9)
