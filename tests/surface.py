"""The public surface of a source tree, as JSON.

To record a release: python tests/surface.py CHECKOUT > tests/released/COMMIT.json
"""

import dataclasses
import inspect
import json
import re
import sys
from importlib import import_module
from pathlib import Path

MODULES = ("petsc_fretsaw", "petsc_fretsaw.gallery", "petsc_fretsaw.paper", "petsc_fretsaw.plot")


def parameters(function):
    """Each by its name, with a star if it is keyword-only and an equals sign if it is optional."""
    return [
        "*" * (each.kind == each.KEYWORD_ONLY) + name + "=" * (each.default is not each.empty)
        for name, each in inspect.signature(function).parameters.items()
    ]


def members(kind):
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    return {*vars(kind), *(each.name for each in fields)}


def describe(value, is_named):
    if isinstance(value, tuple):
        return {"items": list(value)}
    if not inspect.isclass(value):
        return {"parameters": parameters(value) if callable(value) else None}
    found = {
        name: parameters(member) if inspect.isfunction(member) else None
        for name in sorted(members(value))
        if (name == "__init__" and not issubclass(value, Exception)) or is_named(name)
        for member in [getattr(value, name, None)]
    }
    return {"members": found}


def surface(root):
    manual = " ".join(path.read_text() for path in [root / "README.md", *root.glob("docs/*.md")])

    def is_named(name):
        return name[0] != "_" and re.search(rf"[`.]{name}\b", manual)

    names = {
        f"{module}.{name}": describe(getattr(import_module(module), name), is_named)
        for module in MODULES
        for name in import_module(module).__all__
    }
    options = re.findall(r"-pc_fretsaw_(?!coarse)\w+", (root / "docs/options.md").read_text())
    flags = re.findall(r"`(--[a-z-]+)", (root / "docs/command.md").read_text())
    return names | {"options": sorted(set(options)), "flags": sorted(set(flags))}


if __name__ == "__main__":
    sys.path.insert(0, sys.argv[1])
    rows = (f"{json.dumps(k)}: {json.dumps(v)}" for k, v in surface(Path(sys.argv[1])).items())
    print("{\n" + ",\n".join(rows) + "\n}")
