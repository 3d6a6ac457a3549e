"""Any file ends in a working result or an error of ours, in memory that follows its size.

Set BBL_FUZZ_SEEDS for a longer run.
"""

import copy
import io
import json
import os
import random
import struct
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

import bayesbetalink as bbl
from tests.storage import editing
from tests.storage.format_2 import make as format_2
from tests.storage.released import make

pytestmark = pytest.mark.filterwarnings("ignore")
SEEDS = int(os.environ.get("BBL_FUZZ_SEEDS", "150"))
FORMULA = make.HERE / "formula.bbl"
ODD_VALUES = [
    *(None, True, False, 0, 1, -1, 2, 0.5, 2**31, 2**63, 10**400, 1e308, np.inf, np.nan),
    *("", "a", "\udce9", "logit", "runaway", "clustered", "(99999,99999)f8", "U999999999"),
    *([], [[]], [None], [1, 2], ["a"], {}, {"tuple": 1}, {"tuple": [1]}, {"values": []}),
    *({"datetime": "now"}, {"period": ["1", "9999999999D"]}, {"decimal": "1e999999999"}),
]
DTYPES = ["?", "i1", "u8", ">f8", "f2", "c16", "U3", "S2", "M8[s]", "m8[ns]", "V8", "i4,i4"]


def header(shape, dtype="<f8"):
    described = {"descr": dtype, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file := io.BytesIO(), described)
    return file.getvalue()


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    """Old files and new ones. Few are posteriors: they are slow."""
    names = [name for name, case in make.FITS.items() if not case.trusted]
    paths = [make.HERE / f"{name}.bbl" for name in (*names[::2], *["posterior_prior_on_b"] * 3)]
    paths += sorted(format_2.HERE.glob("index_*.bbl"))[::8]
    folder = tmp_path_factory.mktemp("originals")
    for each in paths[::3]:
        bbl.load(each).save(folder / each.name)
    return paths + sorted(folder.iterdir()) * 3


def places(value):
    """Every (container, key) of a document."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places(value[key])


def mutate_bytes(source, path, rng):
    content = bytearray(source.read_bytes())
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(content) + 1)
        content[at : at + rng.choice([0, 1, 1, 4, 99])] = rng.randbytes(rng.choice([0, 1, 1, 4]))
    path.write_bytes(content)


def mutate_member(source, path, rng):
    """As above, but with checksums that match."""
    members = editing.members_of(source)
    name = rng.choice(["result.json", rng.choice(list(members))])
    content = bytearray(members[name])
    content[rng.randrange(len(content))] = rng.choice([rng.randrange(256), *b'0179-.e"[{,'])
    editing.write_members(path, members | {name: bytes(content)})


def mutate_json(source, path, rng):
    document = editing.read(source)
    everywhere = list(places(document))
    (record, key), (other, other_key) = rng.sample(everywhere, 2)
    if rng.random() < 0.2:
        del record[key]
    else:
        swapped, nested = copy.deepcopy(other[other_key]), json.loads("[" * 300 + "]" * 300)
        record[key] = rng.choice([*ODD_VALUES, *[swapped] * 8, [record[key]] * 2, nested])
    editing.write(path, document, source)


def mutate_array(source, path, rng):
    document = editing.read(source)
    record, key = rng.choice([(r, k) for r, k in places(document) if getattr(r[k], "size", 0)])
    old = record[key]
    spoilt = old.astype(float)
    spoilt.flat[rng.randrange(old.size)] = rng.choice([np.nan, np.inf, -1, 0, 99, 1e15, 1e300])
    choices = [old.ravel()[1:], old.ravel()[:0], old.ravel()[0, ...], old[None], old.T]
    choices += [np.repeat(old, 2), np.zeros_like(old), np.flip(old), old.astype(object)]
    choices += [old.astype(float).astype(rng.choice(DTYPES)), *[spoilt.astype(old.dtype)] * 4]
    choices += [header((10**12,)), header((10**12, 0)), header((10**12,), "V0"), header((-1,))]
    record[key] = rng.choice(choices)
    editing.write(path, document, source)


def works(result):
    assert len(result.predict()) > 0
    assert len(result.summary()) == len(result.model.labels)
    if isinstance(result, bbl.Fit):
        assert len(result.residuals()) == len(result.predict(interval="delta"))


@pytest.mark.parametrize("mutate", [mutate_bytes, mutate_member, mutate_json, mutate_array])
def test_a_mutated_file(mutate, originals, path):
    refused = 0
    for seed in range(SEEDS):
        rng = random.Random(seed)
        mutate(rng.choice(originals), path, rng)
        try:
            result = bbl.load(path)
        except bbl.BetaLinkError as error:
            assert "memory" not in str(error), seed  # noqa: PT017
            refused += 1
        else:
            try:
                works(result)
            except Exception as error:
                raise AssertionError(f"seed {seed}") from error
    assert refused > SEEDS / 3


def peak_of_loading(path):
    """Whether the file opens, and the most megabytes in use on the way."""
    bbl.load(FORMULA)  # imports
    tracemalloc.start()
    try:
        bbl.load(path)
    except bbl.StorageError:
        return False, tracemalloc.get_traced_memory()[1] // 10**6
    else:
        return True, tracemalloc.get_traced_memory()[1] // 10**6
    finally:
        tracemalloc.stop()


ZEROS = np.zeros(1_000_000)


@pytest.mark.parametrize(
    ("place", "value"),
    [
        ("fit.theta", header((10**9,))),
        ("model.formula.constants", [["k", header((10**9, 0))]]),
    ],
    ids=range(2),
)
def test_an_array_gets_no_more_room_than_its_bytes(place, value, path):
    assert peak_of_loading(editing.edit(FORMULA, path, place, value)) == (False, 0)


def test_a_table_that_unpacks_enormously(path, monkeypatch):
    monkeypatch.setattr("bayesbetalink.memory.most_unpacked", lambda stored: 10**7 + 100 * stored)
    bbl.load(FORMULA).save(path)
    members = editing.members_of(path)
    cells = pa.DictionaryArray.from_arrays(np.zeros(10**6, "i1"), ["a" * 1000])
    parquet.write_table(pa.table({"0": cells}), file := io.BytesIO(), store_schema=False)
    editing.write_members(path, members | {"model/rows.parquet": file.getvalue()})
    with pytest.raises(bbl.StorageError, match="out of all proportion"):
        bbl.load(path)


def test_one_member_named_many_times(path):
    members = editing.members_of(FORMULA)
    document = json.loads(members["result.json"])
    document["model"]["formula"]["constants"] = [["k", [{"$array": "big"}] * 20]]
    members |= {"result.json": json.dumps(document), "big": editing.npy(ZEROS)}
    editing.write_members(path, members)
    opens, megabytes = peak_of_loading(path)
    assert not opens
    assert megabytes < 30


def test_a_document_that_inflates_enormously(path):
    members = editing.members_of(FORMULA)
    editing.write_members(path, members | {"result.json": members["result.json"] + b" " * 10**8})
    assert peak_of_loading(path) == (False, 0)
    assert bbl.load(path, trusted=True).llf == bbl.load(FORMULA).llf
    content = bytearray(path.read_bytes())  # and now it understates its length
    struct.pack_into("<I", content, content.index(b"PK\x01\x02") + 24, 1000)
    path.write_bytes(content)
    assert peak_of_loading(path) == (False, 0)


def test_endless_nesting_and_stronger_compression(path):
    members = editing.members_of(FORMULA)
    editing.write_members(path, members | {"result.json": "[" * 100_000})
    assert not peak_of_loading(path)[0]
    editing.write_members(path, members, zipfile.ZIP_BZIP2)
    assert not peak_of_loading(path)[0]


def test_an_honest_file_opens_however_well_it_compresses(path):
    n = 120_000
    y = pd.Series(np.resize(make.Y, n), np.zeros(n, int))
    fit = bbl.BetaModel.from_arrays(y, np.resize(make.X, (n, 2)), None, "logit").fit("mle")
    fit.save(path)
    assert path.stat().st_size < 41 * n / 200
    assert bbl.load(path).llf == fit.llf
    fit = make.model(data=make.DATA.set_axis(make.objects("a" * 3_000_000))).fit("mle")
    fit.save(path)
    assert bbl.load(path).residuals().index.equals(fit.residuals().index)
