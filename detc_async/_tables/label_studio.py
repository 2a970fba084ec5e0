"""Label Studio's JSON, from an export or from its API, as flat rows."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

_ANSWER_KEYS = ("rating", "number", "choices", "text")


def is_task(record: Mapping[str, Any]) -> bool:
    return isinstance(record.get("data"), dict) and isinstance(record.get("annotations"), list)


def task_rows(task: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """One row for each annotation, as in the CSV export. A skip has no answers."""
    for annotation in task["annotations"] or [{}]:
        if isinstance(annotation, dict):
            whose = {"annotation_id": annotation.get("id"), "annotator": annotator_of(annotation)}
            yield {**task["data"], **whose, **answers_of(annotation)}


def annotator_of(annotation: Mapping[str, Any]) -> Any:
    """The annotator's id, which some exports put inside a whole record of the person."""
    who = annotation.get("completed_by")
    return who.get("id") if isinstance(who, dict) else who


def answers_of(annotation: Mapping[str, Any]) -> dict[str, Any]:
    """What an annotation says, by the name of each control."""
    results = annotation.get("result")
    if annotation.get("was_cancelled") or not isinstance(results, list):
        return {}
    return {
        str(result.get("from_name")): _unwrapped(result.get("value"))
        for result in results
        if isinstance(result, dict)
    }


def unwrapped_cell(text: str) -> Any:
    """The answer in a cell such as `[{"rating":5}]`. Any other text comes back as it is."""
    try:
        return _unwrapped(json.loads(text)) if text.startswith(("[", "{")) else text
    except (ValueError, RecursionError):
        return text


def _unwrapped(value: Any) -> Any:
    while True:
        if isinstance(value, list) and len(value) <= 1:
            value = value[0] if value else None
        elif isinstance(value, dict) and (keys := [key for key in _ANSWER_KEYS if key in value]):
            value = value[keys[0]]
        elif isinstance(value, dict) and value and all(type(v) is bool for v in value.values()):
            chosen = [key for key, ticked in value.items() if ticked]  # A form's radio buttons.
            value = next(iter(value.values())) if len(value) == 1 else chosen
        else:
            return value
