"""Records of older formats, rewritten as today's before any class is built.

A migration sees only stored keys and the outline of `nested.py`, so no rename touches it. Versions
2 and 4 only added and dropped fields and records, which the table in `records.py` handles alone.
"""

from collections.abc import Callable
from typing import Any

Fields = dict[str, Any]

_WARNINGS = {"Scored": "notes", "Sample": "audit_notes", "Applied": "warnings"}


def _to_version_3(key: str, fields: Fields) -> tuple[str, Fields]:
    """Warnings were text. `auto` was fitted to copies of the draws, which are no longer made, so
    each production chain now fits a transport map of its own.
    """
    if key == "Combined":
        return "Piloted", {}
    if (name := _WARNINGS.get(key)) in fields:
        parts = (part for text in fields[name] for part in text.split("; ") if part)
        fields = {**fields, name: [_caution(part) for part in parts]}
    if "mismatch_note" in fields:
        note = fields["mismatch_note"]
        fields = {**fields, "mismatch_note": _caution(note) if note else None}
    return key, fields


def _caution(text: str) -> Fields:
    return {"class": "Caution", "fields": {"concern": "text", "cause": text}}


_MIGRATIONS: dict[int, Callable[[str, Fields], tuple[str, Fields]]] = {3: _to_version_3}


def migrated(key: str, fields: Fields, version: int) -> tuple[str, Fields]:
    """One record of a file of that version. Those within it have their turn afterwards."""
    for reached, migration in _MIGRATIONS.items():
        if version < reached:
            key, fields = migration(key, fields)
    return key, fields
