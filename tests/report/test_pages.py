"""The report and the terminal answer of real runs, read as text and opened in Chromium."""

import io
import os
import re
import shlex
import shutil
from dataclasses import replace
from typing import get_args, get_type_hints, is_typeddict

import numpy as np
import pytest
from rich.console import Console
from selenium import webdriver
from typer.testing import CliRunner

from orchestrator.cli import app
from orchestrator.comparison.compare import compare
from orchestrator.comparison.formats import page
from orchestrator.estimators.details import Details
from orchestrator.report import metric_plots
from orchestrator.report.extremes import worst_samples
from orchestrator.report.html import write_report
from orchestrator.report.terminal import print_summary
from orchestrator.report.verdict import headline
from orchestrator.store import Failure
from orchestrator.study import Spec
from tests.dividers import DECK, HOSTILE, SIGMA, divider

RARE = {"out": {"max": 1 + 4 * SIGMA}}
NEVER = DECK.replace(".op", ".tran 1n 2n\n.meas tran never when v(out)=5")
STUDIES = {
    "plain": {"target": {"yield": "99%"}},
    "hostile": {
        "name": HOSTILE,
        "corners": {HOSTILE: {"temperature": 50}, "_cold": {"temperature": 0}},
    },
    "no specs": {"specs": {}},
    "no failures": {"specs": {"out": {"max": 5}}, "metrics": {"out": "v(out)", "flat": "v(in)"}},
    "one sample": {"method": {"samples": 1}},
    "never measured": {
        "circuit": {"text": NEVER},
        "metrics": {},
        "specs": {"never": {"max": 1}},
        "method": {"samples": 30},
    },
    "many": {
        "metrics": {f"m{i}": f"v(out) + {i} * i(vin)" for i in range(14)},
        "specs": {"m0": {"max": 1.01}},
        "corners": {"parameters": {"supply": [1.9 + i / 100 for i in range(13)]}},
        "method": {"samples": 20},
    },
    "grid": {"method": {"name": "grid", "divisions": 4}},
    "sobol": {"method": {"name": "sobol", "samples": 64}},
    "high-sigma": {"specs": RARE, "method": {"name": "high-sigma", "cells": 1000}},
    "scaled-sigma": {"specs": RARE, "method": {"name": "scaled-sigma", "samples": 3000}},
    "subset": {"specs": RARE, "method": {"name": "subset", "samples": 5000}},
    "line-sampling": {"specs": RARE, "method": "line-sampling"},
}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    return {
        kind: divider(tmp_path_factory.mktemp("run it"), **changes)
        for kind, changes in STUDIES.items()
    }


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (binary and driver):
        pytest.skip("needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    quiet = ("gpu", "quic", "background-networking", "component-update", "sync")
    flags = ["--headless", "--no-first-run", *(f"--disable-{feature}" for feature in quiet)]
    flags += [f"--user-data-dir={tmp_path_factory.mktemp('profile')}"]
    for flag in flags + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


def printed(run):
    console = Console(file=io.StringIO(), width=200)
    print_summary(run, console)
    return console.file.getvalue()


def text_of(run):
    return (run.folder / "report.html").read_text()


AUDIT = """
const all = selector => [...document.querySelectorAll(selector)];
const ids = all("[id]").map(element => element.id);
const clipped = all("svg text").filter(text => {
    const box = text.getBoundingClientRect(), frame = text.closest("svg").getBoundingClientRect();
    return Math.max(frame.left - box.left, box.right - frame.right, box.bottom - frame.bottom) > 2;
});
return {
    scripts: all("script").length,
    fetched: performance.getEntriesByType("resource").length,
    repeatedIds: ids.length - new Set(ids).size,
    deadLinks: all("nav a").filter(link => !document.querySelector(link.hash)).length,
    overflow: Math.max(0, document.documentElement.scrollWidth - innerWidth),
    tinyPlots: all("figure svg").filter(svg => svg.getBoundingClientRect().width < 280).length,
    clipped: clipped.map(text => text.textContent).join(),
};
"""


def audit(browser, path, width):
    metrics = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    browser.get(path.as_uri())
    return {fault: found for fault, found in browser.execute_script(AUDIT).items() if found}


@pytest.mark.parametrize("kind", STUDIES)
def test_the_page_is_sound_in_chromium_wide_and_narrow(runs, browser, kind):
    for width in (1280, 360):
        assert audit(browser, runs[kind].folder / "report.html", width) == {}
    verdict = browser.find_element("id", "verdict")
    assert verdict.text == headline(runs[kind]).text
    assert verdict.location["y"] < 300
    assert not re.search(r"\b(nan|None|inf)\b", browser.find_element("tag name", "body").text)


def test_hostile_names_stay_text_in_chromium(runs, browser, tmp_path):
    (tmp_path / "change.html").write_text(page(compare(runs["hostile"], runs["hostile"])))
    for path in (runs["hostile"].folder / "report.html", tmp_path / "change.html"):
        assert audit(browser, path, 360) == {}
        assert browser.find_element("tag name", "h1").text.startswith(HOSTILE.split("\x1b")[0])


def test_the_page_has_every_section(runs):
    assert re.findall("<h2>(.*?)</h2>", text_of(runs["plain"])) == [
        "Specs",
        "Metrics",
        "Distributions",
        "Convergence",
        "Correlations",
        "Attribution",
        "Worst samples",
        "Simulator errors",
        "Provenance",
    ]


@pytest.mark.parametrize(
    ("kind", "opening"),
    [
        ("plain", "Target missed: the yield is 9"),
        ("no specs", "200 samples of 2 metrics, with no specs"),
        ("no failures", f"The yield is at least {0.025 ** (1 / 200):.2%}"),
        ("never measured", "The yield is 0%"),
        ("many", "The yield over 13 corners"),
        ("high-sigma", "The failure probability is "),
    ],
)
def test_the_terminal_opens_with_the_verdict(runs, kind, opening):
    assert printed(runs[kind]).startswith(opening)


def test_a_grid_claims_no_confidence(runs):
    assert "bracket" in printed(runs["grid"])
    assert "95% interval" not in printed(runs["grid"]) + text_of(runs["grid"])


@pytest.mark.parametrize("kind", ["high-sigma", "scaled-sigma", "subset", "line-sampling"])
def test_weighted_samples_are_never_shown_as_plain_ones(runs, kind):
    shown = printed(runs[kind]) + text_of(runs[kind])
    assert "this is not the distribution" in shown
    assert not re.search(r"Histogram|Cpk|Spearman|\d samples failed", shown)


def undeclared(value, declared):
    """The keys, at any depth, in which `value` departs from its typed dictionary."""
    if isinstance(value, list):
        return {key for one in value for key in undeclared(one, *get_args(declared) or [None])}
    if not is_typeddict(declared):
        return set()
    types = get_type_hints(declared)
    odd = (value.keys() - types.keys()) | (declared.__required_keys__ - value.keys())
    return odd.union(*(undeclared(value[key], types[key]) for key in value.keys() & types.keys()))


@pytest.mark.parametrize("kind", ["high-sigma", "scaled-sigma", "subset", "line-sampling"])
def test_the_details_that_a_method_stores_are_those_declared(runs, kind):
    details = runs[kind].summary.details
    assert details and undeclared(details, Details) == set()
    assert undeclared({"levels": [{"probability": 1, "x": 1}]}, Details) == {"acceptance", "x"}


def test_each_method_has_its_own_plot(runs):
    assert "carries them back to scale 1" in text_of(runs["scaled-sigma"])
    assert "most likely failure of the region" in text_of(runs["high-sigma"])
    assert "probability of each level" in text_of(runs["subset"])


def test_an_interval_never_rounds_onto_the_target(runs):
    run = runs["plain"]
    close = replace(run.summary, failure=Failure(0.013, 0.010002, 0.016), verdict="missed")
    assert "to 98.9998%), against a target of 99%" in headline(replace(run, summary=close)).text


def test_an_incomplete_run_says_so_first(runs, tmp_path):
    run = replace(runs["plain"], summary=replace(runs["plain"].summary, complete=False))
    assert printed(run).startswith("Incomplete run: ")
    assert ">Incomplete run: " in write_report(run, tmp_path / "page.html").read_text()


def test_the_worst_samples_are_those_farthest_outside(runs):
    samples = runs["plain"].samples()
    worst = worst_samples({"nominal": samples}, "out", Spec(min=0.99, max=1.01), 5)
    assert [one.sample for one in worst] == np.argsort(-abs(samples.metrics["out"] - 1))[
        :5
    ].tolist()


def test_a_replay_command_of_the_page_runs_as_it_stands(runs, browser, tmp_path, monkeypatch):
    browser.get((runs["many"].folder / "report.html").as_uri())
    program, *arguments = shlex.split(browser.find_element("css selector", "td.code").text)
    monkeypatch.chdir(tmp_path)
    assert (program, CliRunner().invoke(app, arguments).exit_code) == ("spiceyield", 0)
    assert (tmp_path / arguments[-1]).exists()


def test_report_draws_the_same_page_again(runs):
    path = runs["plain"].folder / "report.html"
    first = path.read_bytes()
    path.unlink()
    assert CliRunner().invoke(app, ["report", str(path.parent)]).exit_code == 0
    assert path.read_bytes() == first


def test_a_plot_of_a_million_samples_is_as_small_as_one_of_a_thousand():
    def size(count):
        values = np.sort(np.random.default_rng(0).lognormal(size=count))
        spread = metric_plots.MetricSamples("leak", "A", Spec(max=20), {"nominal": values}, count)
        plots = [metric_plots.histogram(spread), metric_plots.quantile_plot(spread)]
        return sum(len(p.svg) for p in [*plots, metric_plots.yield_curve(spread, independent=True)])

    assert size(10**6) < 1.5 * size(1000)
