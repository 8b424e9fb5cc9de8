"""Nested dataclasses in one .npz file: the arrays, and a JSON outline of where each belongs."""

import json
from collections.abc import Iterable
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from zerovar.files.atomic import write_files
from zerovar.files.store import Arrays, arrays_bytes, damaged, load_arrays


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
            content = {field.name: outline(getattr(node, field.name)) for field in fields(node)}
            return {"class": type(node).__name__, "fields": content}
        if isinstance(node, dict):
            return {"dict": {key: outline(value) for key, value in node.items()}}
        if isinstance(node, tuple | list):
            return [outline(item) for item in node]
        return node.item() if isinstance(node, np.generic) else node

    text = json.dumps(outline(tree)).encode()
    return arrays_bytes(kind, {**arrays, "outline": np.frombuffer(text, dtype=np.uint8)})


def load_tree(path: Path, kind: str, classes: Iterable[type]) -> Any:
    """Only the given classes are built, so a file can make nothing else run."""
    arrays, allowed = load_arrays(path, kind), {each.__name__: each for each in classes}

    def build(node: Any) -> Any:
        if isinstance(node, list):
            return tuple(map(build, node))
        if not isinstance(node, dict):
            return node
        if "array" in node:
            return arrays[node["array"]]
        if "dict" in node:
            return {key: build(value) for key, value in node["dict"].items()}
        made, content = allowed[node["class"]], build({"dict": node["fields"]})
        if is_dataclass(made):  # a field that was always empty may have been retired since
            known = {field.name for field in fields(made)}
            content = {
                key: each for key, each in content.items() if key in known or each is not None
            }
        return made(**content)

    try:
        return build(json.loads(arrays["outline"].tobytes()))
    except (KeyError, TypeError, ValueError):
        raise damaged(path) from None
