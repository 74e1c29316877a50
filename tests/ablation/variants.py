"""A variant of the product has one module changed as it is imported."""

import ast
import re
import sys
from importlib.machinery import PathFinder, SourceFileLoader
from pathlib import Path

from mechanisms import MECHANISMS

PACKAGE = Path(__file__).parents[2] / "petsc_fretsaw"
# Codes, sizes of words and caches, and units.
NO_THRESHOLDS = """_OPEN _KEPT _FOLLOWS _HELD@splitting PC_FAILED _ZERO_PIVOT _ZERO_PIVOTS DIMENSION
_SHORT_OF_WORKSPACE _SIZES _FAR _MOST_ENTRIES _AHEAD _AT_ONCE _NAMED NO_CLUSTERS
FETCH ELIMINATE DECADES _WORDS _BITS _MIDDLE _APART""".split()
FACTOR_FILES = "fronts", "modify", "repair", "structure", "ordering/choice", "ordering/levels"


def path_of(name):
    return (
        PACKAGE
        / f"{name if name.startswith(('cholesky', 'runtime')) else 'preconditioner/' + name}.py"
    )


def numbers_in(node):
    """A table's keys are left out."""
    if isinstance(node, ast.Constant):
        return [node] * (type(node.value) in (int, float) and node.value != 0)
    if isinstance(node, ast.BinOp):
        return numbers_in(node.left)
    parts = node.values if isinstance(node, ast.Dict) else ast.iter_child_nodes(node)
    return [number for part in parts for number in numbers_in(part)]


def constants_in(tree):
    """The numbers of each name that a module or a class defines."""
    found = {}
    classes = [each for each in tree.body if isinstance(each, ast.ClassDef)]
    for node in [node for scope in (tree, *classes) for node in scope.body]:
        if isinstance(node, ast.Assign | ast.AnnAssign) and node.value is not None:
            target = node.targets[0] if isinstance(node, ast.Assign) else node.target
            is_many = isinstance(target, ast.Tuple) and isinstance(node.value, ast.Tuple)
            pairs = (
                zip(target.elts, node.value.elts, strict=True)
                if is_many
                else [(target, node.value)]
            )
            found |= {n.id: numbers_in(value) for n, value in pairs if isinstance(n, ast.Name)}
    return {name: numbers for name, numbers in found.items() if numbers}


def thresholds():
    """As "module:name"."""
    folder = PACKAGE / "preconditioner"
    modules = [str(each.relative_to(folder))[:-3] for each in sorted(folder.rglob("*.py"))]
    for module in [*modules, *(f"cholesky/{each}" for each in FACTOR_FILES), "runtime/prices"]:
        for name in constants_in(ast.parse(path_of(module).read_text())):
            is_named = name.isupper() or name == "harmful_score"
            if is_named and not {name, f"{name}@{Path(module).name}"} & {*NO_THRESHOLDS}:
                yield f"{module}:{name}"


def changed(variant):
    """Its file and its syntax tree. It is a mechanism's name, or "module:name*factor"."""
    if variant in MECHANISMS:
        module, old, new = MECHANISMS[variant][:3]
        source, count = re.subn(re.escape(old), new, path_of(module).read_text())
        assert count, f"{variant}: {old!r} is not in {module}"
        return path_of(module), ast.parse(source)
    module, name, factor = re.split("[:*]", variant)
    tree = ast.parse(path_of(module).read_text())
    for number in constants_in(tree)[name]:
        value = number.value * float(factor)
        number.value = max(int(value), 1) if type(number.value) is int else value
    return path_of(module), tree


def install(variant):
    path, tree = changed(variant)

    class Loader(SourceFileLoader):
        def get_code(self, _):
            return compile(tree, str(path), "exec")

    class Finder:
        @staticmethod
        def find_spec(name, folders=None, _=None):
            spec = PathFinder.find_spec(name, folders)
            if spec and spec.origin == str(path):
                spec.loader = Loader(name, spec.origin)
                return spec

    sys.meta_path.insert(0, Finder)
