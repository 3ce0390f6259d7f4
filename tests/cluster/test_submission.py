from orchestrator.cluster.submission import Submission
from orchestrator.store.directory import manifest_of
from orchestrator.study import Study


def test_a_prior_that_is_a_table_is_frozen_without_its_neighbours(tmp_path):
    (tmp_path / "early.csv").write_text("y\n1\n2\n")
    (tmp_path / "notes.txt").write_text("mine")
    study = Study(circuit="f.cir", prior=tmp_path / "early.csv")
    submission = Submission.new(tmp_path / "run")
    submission.freeze(study, manifest_of(study, {}), "request")
    (tmp_path / "early.csv").unlink()
    assert submission.study.method.prior.read_text() == "y\n1\n2\n"
    assert not list(submission.home.rglob("notes.txt"))
