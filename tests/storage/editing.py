"""A saved file taken apart, to be edited and put together again."""

import io
import json
import zipfile

import numpy as np


def members_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def write_members(path, members, compression=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", compression, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def read(path):
    """The document, with its arrays in place."""
    members = members_of(path)

    def decode(record):
        return np.load(io.BytesIO(members[record["$array"]])) if "$array" in record else record

    return json.loads(members["result.json"], object_hook=decode)


def write(path, document, source=None):
    """An array may also be given as the bytes of its member. Any tables are those of `source`."""
    members = {k: v for k, v in members_of(source).items() if ".parquet" in k} if source else {}

    def encode(array):
        name = f"arrays/{len(members)}.npy"
        members[name] = array if isinstance(array, bytes) else npy(array)
        return {"$array": name}

    text = json.dumps(document, default=encode)
    write_members(path, members | {"result.json": text})


def edit(source, target, place, change):
    """Copy a file with one value, at a place such as "fit.llf", changed."""
    record = document = read(source)
    *way, last = (int(key) if key.isdigit() else key for key in place.split("."))
    for key in way:
        record = record[key]
    record[last] = change(record[last]) if callable(change) else change
    write(target, document, source)
    return target
