"""The public surface of the package, as plain values.

    PYTHONPATH=<a checkout of commit 77162aa>:. python -P -m tests.release_surface

wrote `release_surface.json`, to which `test_release.py` holds every later version.
"""

import argparse
import contextlib
import dataclasses
import inspect
import io
import json
import pkgutil
import tempfile
import warnings
from functools import partialmethod
from pathlib import Path
from unittest import mock

import bayesbetalink as bbl
from bayesbetalink.cli import main
from tests.storage.released.make import DATA

RECORD = Path(__file__).with_suffix(".json")
POSTERIOR = Path(__file__).parent / "storage" / "released" / "posterior_both_shapes.bbl"
# Users are handed these, and do not call them: their constructors take private values.
NOT_CONSTRUCTED = ("Bootstrap", "Fit", "Posterior", "Summary")
ONLY_MEMBERS = {"BetaMuSigma": ["dist"], "Summary": ["to_frame", "to_latex"]}
MARKS = {"VAR_POSITIONAL": "*", "VAR_KEYWORD": "**"}


def arguments(function):
    """The arguments, by how they are passed, each as `name` or `name=default`."""
    found = {}
    for each in inspect.signature(function).parameters.values():
        default = "" if each.default is each.empty else f"={each.default!r}"
        text = MARKS.get(each.kind.name, "") + each.name + default
        found.setdefault(each.kind.name.lower(), []).append(text)
    return found


def members(kind, example):
    """The names that our own classes define, and those that an instance holds."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("bayesbetalink")]
    names = {name for base in ours for name in vars(base)} | set(getattr(example, "__dict__", ()))
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    return ONLY_MEMBERS.get(kind.__name__) or sorted(n for n in names if not n.startswith("_"))


def describe_class(path, kind, example=None):
    bases = [base.__name__ for base in kind.__mro__[1:-1]]
    if issubclass(kind, Exception):
        return {path: {"bases": bases}}
    entry = {}
    if public := [name for name in bases if name in ("DataFrame", "Link")]:
        entry["bases"] = public
    if "Link" in bases:
        entry["link"] = kind.name
    if kind.__name__ not in (*NOT_CONSTRUCTED, "BetaMuSigma"):
        entry["call"] = arguments(kind)
    found = {path: entry}
    for name in members(kind, example):
        member = getattr(kind, name, None)
        found[f"{path}.{name}"] = (
            {"call": arguments(member), "on": "class" if inspect.ismethod(member) else "instance"}
            if inspect.isroutine(member) and callable(member)
            else {"is": "attribute"}
        )
    return found


def python_surface():
    """Every name of docs/api.md, by the path at which that page shows it."""
    model = bbl.BetaModel("yield ~ temp", bbl.load_data("gasoline"), "logit")
    fit, anchors = model.fit("mle"), model.anchors
    examples = [model, fit, fit.bootstrap(9, random_seed=1, progressbar=False), bbl.load(POSTERIOR)]
    examples += [bbl.Prior("Normal", mu=0, sigma=1), bbl.links.Logit(), bbl.links.ArandaOrdaz()]
    modules = {"": bbl, ".links": bbl.links, ".links.ops": bbl.links.ops}
    paths = [f"{at}.{name}" for at, module in modules.items() for name in module.__all__]
    paths += [f".errors.{name}" for name in bbl.__all__ if name.endswith(("Error", "Warning"))]
    paths += [".results.link_evidence.LinkEvidence", ".results.summary.Summary", ".__version__"]
    found = {
        f"model.anchors.mean.{name}": {"is": "attribute"}
        for name in ("value", "whitening", "constant", "labels")
        if hasattr(anchors.mean, name)
    }
    for path in (f"bayesbetalink{path}" for path in paths):
        value = pkgutil.resolve_name(":".join(path.rsplit(".", 1)))
        if inspect.isclass(value):
            example = next((each for each in examples if type(each) is value), None)
            found |= describe_class(path, value, example)
        else:
            found[path] = {"call": arguments(value)} if callable(value) else {"is": "attribute"}
    return found


def flags():
    """What the command line's parser is told of each argument."""
    with mock.patch.object(argparse.ArgumentParser, "parse_known_args", autospec=True) as parse:
        parse.side_effect = SystemExit
        with contextlib.suppress(SystemExit):
            main([])
    actions = parse.call_args.args[0]._actions  # argparse has no public list of them
    found = {"arguments": {"fields": [a.metavar for a in actions if not a.option_strings]}}
    for action in actions:
        takes = {"values": action.nargs, "default": repr(action.default), "needed": action.required}
        found |= dict.fromkeys(action.option_strings, takes)
    return found


def outputs():
    """The keys of `--json` and the files of `--out`, with saved draws in place of new ones."""
    post, printed = bbl.load(POSTERIOR), io.StringIO()
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(bbl.BetaModel, "sample", return_value=post),
        mock.patch.object(bbl.Fit, "envelope", partialmethod(bbl.Fit.envelope, 19)),
        mock.patch("matplotlib.figure.Figure.draw"),  # blank figures are quick to write
        contextlib.redirect_stdout(printed),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        data, out = Path(folder, "data.csv"), Path(folder, "out")
        DATA[["y", "x", "z"]].to_csv(data, index=False)
        main([str(data), "y ~ x | z", "--sample", "--seed", "1", "--json", "--out", str(out)])
        found = {f"--out {path.name}": {} for path in out.iterdir()}
    result = json.loads(printed.getvalue())
    values = result | {f"posterior.{key}": value for key, value in result["posterior"].items()}
    return found | {f"--json {key}": {"is": type(v).__name__} for key, v in values.items()}


def command_line_surface():
    return flags() | outputs()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sections = {"python": python_surface(), "command line": command_line_surface()}
    blocks = (
        f"{json.dumps(title)}: {{\n"
        + ",\n".join(f"  {json.dumps(name)}: {json.dumps(found[name])}" for name in sorted(found))
        + "\n}"
        for title, found in sections.items()
    )
    RECORD.write_text("{\n" + ",\n".join(blocks) + "\n}\n")
