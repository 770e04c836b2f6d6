#!/usr/bin/env python3
"""Rewrite the schema, the reference pages and the conda environment from what they are derived from.

With --check, only list those that are out of date.
"""

import argparse
import json
import re
import sys
from pathlib import Path
from typing import Any

from hapscan.base import columns, statuses
from hapscan.config.root import Config

ROOT = Path(__file__).resolve().parents[1]

Schema = dict[str, Any]

_TYPE_NAMES = {
    "string": "text",
    "integer": "whole number",
    "number": "number",
    "boolean": "`true` or `false`",
}
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}

_REFERENCE_HEAD = """\
# Configuration reference

<!-- Written by `make generated` from src/hapscan/config. Edit the models there. -->

`hapscan init DIR` writes a commented example. Relative paths are relative to the configuration file, and
unknown keys are errors. Editors can check a file against
[`config.schema.json`](../workflow/schemas/config.schema.json).
"""


def table(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    cells = [[" ".join(cell.split()).replace("|", "\\|") for cell in line] for line in lines]
    return "".join(f"| {' | '.join(line)} |\n" for line in cells)


def block_name(field: Schema) -> str | None:
    found = re.search(r"#/\$defs/(\w+)", json.dumps(field))
    return found[1] if found else None


def values(field: Schema) -> str:
    if "anyOf" in field:
        return ", or ".join(values(option) for option in field["anyOf"] if option.get("type") != "null")
    if "enum" in field or "const" in field:
        return ", ".join(f"`{choice}`" for choice in field.get("enum") or [field["const"]])
    if "prefixItems" in field:
        return f"list of {len(field['prefixItems'])}: {values(field['prefixItems'][0])}"
    if field["type"] == "array":
        return f"list: {values(field['items'])}"
    if field["type"] == "object":
        return f"for each column, {values(field['additionalProperties'])}"
    if field.get("format") == "path":
        return "path"
    bounds = " and ".join(f"{sign} {field[key]:g}" for key, sign in _BOUNDS.items() if key in field)
    return f"{_TYPE_NAMES[field['type']]} {bounds}"


def settings_tables(block: Schema, schema_blocks: Schema) -> str:
    required, optional = [], []
    for key, field in block["properties"].items():
        is_block = block_name(field) is not None
        row = [f"`{key}`", f"[block](#{key})" if is_block else values(field)]
        default = field.get("default")
        meaning = field.get("description") or schema_blocks[block_name(field)]["description"]
        if key in block.get("required", ()):
            required.append([*row, meaning])
        else:
            shown = (
                ""
                if is_block or default in (None, [], {}, "")
                else "`" + json.dumps(default).strip('"') + "`"
            )
            optional.append([*row, shown, meaning])
    tables = [table(["Required", "Values", "Meaning"], required)] if required else []
    return "\n".join([*tables, table(["Optional", "Values", "Default", "Meaning"], optional)])


def reference_page(schema: Schema) -> str:
    parts = [_REFERENCE_HEAD, "## Top level\n", settings_tables(schema, schema["$defs"])]
    for key in sorted(schema["properties"], key=lambda key: key not in schema["required"]):
        if name := block_name(schema["properties"][key]):
            block = schema["$defs"][name]
            parts += [f"## `{key}`\n", f"{block['description']}\n", settings_tables(block, schema["$defs"])]
    return "\n".join(parts)


def results_page(page: str) -> str:
    """Fill each `<!-- NAME -->` ... `<!-- end -->` with the table of that name in base/."""

    def fill(found: re.Match[str]) -> str:
        heading = "Column" if found[1].endswith("COLUMNS") else "Note" if found[1] == "NOTES" else "Status"
        rows = [
            [f"`{name}`", meaning] for name, meaning in (vars(columns) | vars(statuses))[found[1]].items()
        ]
        return f"<!-- {found[1]} -->\n{table([heading, 'Meaning'], rows)}<!-- end -->"

    return re.sub(r"<!-- ([A-Z_]+) -->\n.*?<!-- end -->", fill, page, flags=re.DOTALL)


def conda_environment(lock: str) -> str:
    pins = [line for line in lock.splitlines() if line and not line.lstrip().startswith("#")]
    return (
        "# Written by `make generated` from requirements.txt.\n"
        # No `nodefaults`: conda 26.7 takes it for a channel's name and fails.
        "name: hapscan\nchannels:\n  - conda-forge\n"
        "dependencies:\n  - python=3.11\n  - pip\n  - pip:\n" + "".join(f"      - {pin}\n" for pin in pins)
    )


def derived_files() -> dict[str, str]:
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema"} | Config.model_json_schema()
    return {
        "workflow/schemas/config.schema.json": json.dumps(schema, indent=2, ensure_ascii=False) + "\n",
        "docs/configuration.md": reference_page(schema),
        "docs/results.md": results_page((ROOT / "docs/results.md").read_text("utf-8")),
        "envs/hapscan.yaml": conda_environment((ROOT / "envs/requirements.txt").read_text("utf-8")),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true")
    is_check = parser.parse_args().check
    stale = {
        name: text
        for name, text in derived_files().items()
        if not (ROOT / name).exists() or (ROOT / name).read_text("utf-8") != text
    }
    if is_check and stale:
        sys.exit(f"Out of date: {', '.join(stale)}. Run `make generated`.")
    for name, text in stale.items():
        (ROOT / name).write_text(text, "utf-8")


if __name__ == "__main__":
    main()
