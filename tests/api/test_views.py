"""Results at a prompt and in a notebook, and the plots as figures."""

import io
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import spiceyield as sy
from orchestrator.report.verdict import headline
from tests.dividers import HOSTILE, divider, study

pytestmark = pytest.mark.usefixtures("no_report")


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_each_view_has_the_verdict_and_keeps_names_as_text(tmp_path):
    keys = {"name": HOSTILE, "corners": {HOSTILE: {}, "hot": {"temperature": 90}}}
    run = divider(tmp_path, target={"yield": "99%"}, **keys)
    assert headline(run).text.startswith("Target missed: the yield over 2 corners is")
    for result, verdict in [
        (run, headline(run).text),
        (run.summary, headline(run).text),
        (sy.check(study(**keys)), "400 simulations"),
        (sy.compare(run, run), "No regression"),
    ]:
        page = Page(result._repr_html_())
        assert all(verdict in text for text in (repr(result), str(result), page.text))
        assert "\n" not in repr(result) and "\x1b" not in repr(result) + str(result)
        assert "<script>alert(1)" in page.text and "[red]$x$" in str(result)
        assert "table" in page.tags and "script" not in page.tags


def test_the_summary_of_a_function_is_shown_with_its_target():
    summary = sy.estimate(lambda x: {"y": x[:, 0]}, 2, {"y": {"max": 5}}, target={"sigma": 4})
    assert "Target met" in repr(summary) and "a target of 4σ" in repr(summary)
    assert "failure region" in Page(summary._repr_html_()).text


def test_a_failure_region_is_named_by_its_limit_in_engineering_units():
    summary = sy.estimate(lambda x: {"y": 1e-9 * x[:, 0]}, 2, {"y": {"min": -5e-9}})
    assert summary.details["regions"][0]["cause"] == "y < -5e-09"
    assert "y < -5n" in str(summary)


def test_the_plots_draw_the_runs_own_samples(ran):
    values = ran.samples().metrics["out"]
    whole, failing = (patch.get_data().values for patch in sy.plot_histogram(ran).axes[0].patches)
    assert (whole.sum(), failing.sum()) == (200, ran.summary.failures)
    dots = sy.plot_quantiles(ran.folder, "OUT").axes[0].lines[1].get_xdata()
    assert (dots.min(), dots.max()) == (values.min(), values.max())
    for figure, axis in ((sy.plot_scatter(ran, "out", "current"), 0), (sy.plot_search(ran), 1)):
        drawn = np.concatenate([line.get_data()[axis] for line in figure.axes[0].lines[:2]])
        assert sorted(drawn) == sorted(values)
    with pytest.raises(sy.InputError, match="did you mean 'out'"):
        sy.plot_yield(ran, "outt")


def test_a_figure_keeps_its_style_and_leaves_the_users_alone(ran):
    def picture():
        figure, file = sy.plot_yield(ran), io.BytesIO()
        assert isinstance(figure, Figure)
        figure.savefig(file, format="raw")
        return file.getvalue()

    plain = picture()
    with matplotlib.rc_context({"xtick.labelsize": 20, "font.family": "serif"}):
        assert picture() == plain
        assert matplotlib.rcParams["xtick.labelsize"] == 20
    assert sy.plot_yield(ran)._repr_png_().startswith(b"\x89PNG")


def test_a_rare_event_run_has_its_own_plots_and_no_histogram(tmp_path):
    run = divider(tmp_path, method="high-sigma", specs={"out": {"max": 1.03}})
    assert "deviation (σ)" in [figure.axes[0].get_xlabel() for figure in sy.plot_method(run)]
    with pytest.raises(sy.InputError, match="no distribution"):
        sy.plot_histogram(run)
