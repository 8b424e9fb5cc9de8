"""Nested dataclasses in one .npz file: the arrays, and a JSON outline of where each belongs."""

import json
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from zerovar.errors import ZerovarError
from zerovar.files.atomic import write_files
from zerovar.files.migrations import migrated
from zerovar.files.records import RECORDS, attributes, put_together, taken_apart
from zerovar.files.store import Arrays, arrays_bytes, damaged, versioned_arrays


def save_tree(path: Path, kind: str, tree: Any) -> None:
    write_files({path: tree_bytes(kind, tree)})


def tree_bytes(kind: str, tree: Any) -> bytes:
    arrays: Arrays = {}
    names: dict[int, str] = {}

    def outline(node: Any) -> Any:
        if isinstance(node, np.ndarray):
            name = names.setdefault(id(node), f"array_{len(names)}")  # shared arrays, stored once
            arrays[name] = node
            return {"array": name}
        if is_dataclass(node):
            key, values = taken_apart(node)
            return {"class": key, "fields": outline(values)["dict"]}
        if isinstance(node, dict):
            return {"dict": {key: outline(value) for key, value in node.items()}}
        if isinstance(node, tuple | list):
            return [outline(item) for item in node]
        return node.item() if isinstance(node, np.generic) else node

    text = json.dumps(outline(tree)).encode()
    return arrays_bytes(kind, {**arrays, "outline": np.frombuffer(text, dtype=np.uint8)})


def load_tree(path: Path, kind: str) -> Any:
    arrays, version = versioned_arrays(path, kind)

    def build(node: Any) -> Any:
        if isinstance(node, list):
            return tuple(map(build, node))
        if not isinstance(node, dict):
            return node
        if "array" in node:
            return arrays[node["array"]]
        if "dict" in node:
            return {key: build(value) for key, value in node["dict"].items()}
        key, values = migrated(node["class"], node["fields"], version)
        if key not in RECORDS or values.keys() - attributes(key):
            raise ZerovarError(
                f"{path} holds a record, {key}, that this zerovar cannot read. Upgrade zerovar, "
                "or delete the file and run again."
            )
        return put_together(key, build({"dict": values}))

    try:
        return build(json.loads(arrays["outline"].tobytes()))
    except ZerovarError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError):
        raise damaged(path) from None
