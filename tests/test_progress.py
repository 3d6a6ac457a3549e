"""Slow work shows one bar, and quick work none."""

import re

import pytest

import bayesbetalink as bbl
from bayesbetalink.progress import Progress, tracked


@pytest.fixture
def slow(monkeypatch):
    monkeypatch.setattr("bayesbetalink.progress._DELAY", -1.0)


def test_quick_work_is_silent(factorial, capsys):
    factorial.contrasts("a", by="b")
    assert capsys.readouterr() == ("", "")


def test_inner_work_fills_a_step_of_the_outer(slow):
    def step(_):
        return outer._bar and outer._bar.n

    with Progress(2, "Outer") as outer:
        seen = [tracked(step, range(4), "Inner") for _ in outer.each(range(2))]
    assert seen == [[None, 0.125, 0.25, 0.375], [0.5, 0.625, 0.75, 0.875]]


def test_the_outermost_may_hide_it(slow, factorial, capsys):
    factorial.bootstrap(3, random_seed=0, n_jobs=1, progressbar=False)
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    "work",
    [
        lambda post: post.means("batch"),
        lambda post: post.contrasts("batch"),
        lambda post: post.impact(),
        lambda post: post.predict(interval="prediction"),
        lambda post: post.model.fit(),
        lambda post: post.model.fit("mle").test_terms(),
        lambda post: post.model.fit("mle").profile("lambda_mu"),
        lambda post: bbl.BetaModel("yield ~ temp + (1 | batch)", bbl.load_data("gasoline")).fit(),
    ],
)
def test_slow_work_has_a_bar(slow, post, capsys, work):
    work(post)
    assert re.search(r"\w+: +\d", capsys.readouterr().err)
