"""The methods. Each is one object that says how to cut, share, store and smooth."""

from .auto import Auto
from .exact import EXACT
from .method import Chooser
from .patch import PATCH
from .tree import Tree

METHODS: dict[str, Chooser] = {"auto": Auto(), "patch": PATCH, "tree": Tree(), "exact": EXACT}
