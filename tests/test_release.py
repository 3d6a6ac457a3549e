"""A program that follows the released docs still runs: what they show may grow, never shrink."""

import json
import subprocess
import sys

import pytest

import bayesbetalink as bbl
from tests import release_surface

pytestmark = pytest.mark.filterwarnings("ignore::bayesbetalink.BetaLinkWarning")
RELEASED = json.loads(release_surface.RECORD.read_text())
# The defaults that CHANGELOG.md says have changed.
CHANGED = {
    "method='newton'": "method=None",
    "cov_type='expected'": "cov_type=None",
    "kind='weighted2'": "kind=None",
    "refit=False": "refit='auto'",
    "adjust='tukey'": "adjust='auto'",
}


def takes_every_call(then, now):
    """Whether the old arguments stand as they stood, and the new ones can be left out."""
    for kind in then.keys() | now.keys():
        old, new = [CHANGED.get(each, each) for each in then.get(kind, [])], now.get(kind, [])
        added = [each for each in new if each not in old]
        kept = set(old) <= set(new) if kind == "keyword_only" else new[: len(old)] == old
        # A new positional argument would take the place of a later one.
        displaces = {
            "positional_only": "positional_or_keyword" in then or "var_positional" in then,
            "positional_or_keyword": "var_positional" in then,
        }.get(kind, False)
        if not kept or any(displaces or not ("=" in each or "*" in each) for each in added):
            return False
    return True


KEEPS = {
    "call": takes_every_call,
    "bases": lambda then, now: set(then) <= set(now),
    "fields": lambda then, now: now[: len(then)] == then,
}


def losses(then, now):
    found = [f"{name} is gone" for name in then if name not in now]
    for name in then.keys() & now.keys():
        for fact, old in then[name].items():
            new = now[name].get(fact, "gone")
            if new != old and (new == "gone" or fact not in KEEPS or not KEEPS[fact](old, new)):
                found.append(f"{name}: {fact} was {old}, and is {new}")
    return found


def test_the_names_and_their_arguments():
    assert losses(RELEASED["python"], release_surface.python_surface()) == []


def test_the_command_line():
    now = release_surface.command_line_surface()
    no_mle = {"--json llf": {"is": "NoneType"}}  # these twelve rows have none
    assert losses(RELEASED["command line"] | no_mle, now) == []
    assert [flag for flag, takes in now.items() if takes.get("needed")] == []


def test_the_module_runs_as_the_command():
    command = [sys.executable, "-m", "bayesbetalink", "--version"]
    printed = subprocess.run(command, capture_output=True, check=True, text=True).stdout
    assert printed == f"bayesbetalink {bbl.__version__}\n"


def test_each_link_answers_to_its_name(gasoline):
    names = [entry["link"] for entry in RELEASED["python"].values() if "link" in entry]
    assert len(names) == 12
    for name in names:
        model = bbl.BetaModel("yield ~ temp | temp", gasoline, "logit", name)
        assert repr(model).endswith(f"and {name}>")


@pytest.mark.parametrize(
    ("now", "kept"),
    [
        (lambda a, b=1, *, c=2: 0, True),
        (lambda a, b=1, d=0, *, e=0, c=2, **more: 0, True),
        (lambda a, d=0, b=1, *, c=2: 0, False),
        (lambda a, d=1, *, c=2: 0, False),
        (lambda a, b=2, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, /, b=1, *, c=2: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
        (lambda a, b=1: 0, False),
    ],
)
def test_only_additions_pass(now, kept):
    then = release_surface.arguments(lambda a, b=1, *, c=2: 0)
    assert takes_every_call(then, release_surface.arguments(now)) is kept
