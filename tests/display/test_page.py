"""The frame that every HTML page shares."""

from orchestrator.display.blocks import Line
from orchestrator.display.page import render_page


def test_a_verdicts_small_number_stays_on_one_line_and_its_text_is_escaped():
    headline = Line("<b> fails 2.3e-6 of the time")
    page = render_page(title="t", headline=headline, lines=[], warnings=[], sections=[])
    assert '&lt;b&gt; fails <span style="white-space: nowrap">2.3e-6</span> of the time' in page
