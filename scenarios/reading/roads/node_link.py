"""Read the node-link JSON that networkx writes."""

import json
from pathlib import Path
from typing import Any

from online.errors import InputError
from scenarios.reading.roads.attributes import Attributes, Edge, Graph
from scenarios.reading.roads.files import open_map
from scenarios.reading.tables import limits


def read_node_link(path: Path) -> Graph:
    document = _parse(path)
    if not isinstance(document, dict) or "nodes" not in document or not document.keys() & {"links", "edges"}:
        overpass = isinstance(document, dict) and "elements" in document
        hint = "; ask Overpass for XML, with [out:xml]" if overpass else ""
        raise InputError(f"{path}: not node-link JSON, which has `nodes`, and `links` or `edges`{hint}")
    if "links" in document and "edges" in document:
        raise InputError(f"{path}: it has both `links` and `edges`; keep one")
    directed = document.get("directed", False)
    if not isinstance(directed, bool):
        raise InputError(f"{path}: `directed` must be true or false, with no quotes")
    about = document.get("graph")
    return Graph(
        path,
        str(about.get("crs", "")) if isinstance(about, dict) else "",
        [(_id(node, "id"), node) for node in _records(path, document, "nodes")],
        [
            Edge(_id(edge, "source"), _id(edge, "target"), directed, edge)
            for edge in _records(path, document, "links" if "links" in document else "edges")
        ],
    )


def _parse(path: Path) -> Any:
    with open_map(path) as file:
        data = file.read(limits.MAX_JSON_BYTES + 1)
    if len(data) > limits.MAX_JSON_BYTES:
        raise InputError(f"{path}: over the limit of {limits.MAX_JSON_BYTES:,} bytes; save the graph as GraphML")
    try:
        # Street names in a legacy code page do no harm, since they are not used.
        return json.loads(data.decode(json.detect_encoding(data), "surrogateescape"))
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{path}, {place}: not valid JSON ({error.msg})") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON ({error!s:.60})") from error


def _records(path: Path, document: dict[str, Any], key: str) -> list[Attributes]:
    records = document[key]
    if not isinstance(records, list) or not all(isinstance(record, dict) for record in records):
        raise InputError(f"{path}: `{key}` must be a list of objects")
    return [Attributes(f"{path}, record {n} of `{key}`", record) for n, record in enumerate(records, 1)]


def _id(record: Attributes, key: str) -> str:
    if record.values.get(key) is None:
        raise record.error(f"it has no `{key}`")
    return str(record.values[key])
