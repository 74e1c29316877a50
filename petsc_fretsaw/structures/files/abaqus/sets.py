"""Sets of nodes and of elements."""

from ....errors import FretsawError
from ..fields import Fields
from .keywords import Keyword, folded
from .mesh import Instance, Mesh


class Sets:
    """`members` is by the thing, "node" or "element", and then by the folded name."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self.members: dict[str, dict[str, list[int]]] = {"node": {}, "element": {}}
        self.spelt: dict[str, str] = {}
        for keyword, instance, defined in mesh.deferred("node", "element", "nset", "elset"):
            with keyword.reading():
                self._add(keyword, instance, defined)

    def find(self, thing: str, text: str, scope: str = "") -> list[int]:
        """The nodes or elements that a number or a set's name stands for."""
        name, instances = folded(text), self._mesh.instances
        sets, full = self.members[thing], f"{scope}.{name}" if scope else name
        if full in sets:
            return sets[full]
        prefix, _, label = full.rpartition(".")
        if not (label.isascii() and label.isdigit()) or prefix not in instances:
            raise FretsawError(f"there is no {thing} set '{text.strip()[:80]}': define it first")
        names, first = instances[prefix].names(thing)
        return [first + names[int(label[:30])]]

    def _add(self, keyword: Keyword, instance: Instance, defined: range) -> None:
        thing, kind = ("node", "nset") if keyword.name[0] == "n" else ("element", "elset")
        if keyword.name == thing and not keyword.has(kind):
            return
        spelt = ".".join(filter(None, [instance.name, keyword.need(kind)]))
        members = [instance.names(thing)[1] + each for each in defined]
        if keyword.name == kind:
            members = self._listed(keyword, thing, keyword.get("instance", instance.name))
        self.spelt[folded(spelt)] = spelt
        earlier = self.members[thing].get(folded(spelt), [])
        self.members[thing][folded(spelt)] = list(dict.fromkeys(earlier + members))

    def _listed(self, keyword: Keyword, thing: str, scope: str) -> list[int]:
        if scope not in self._mesh.instances:
            raise FretsawError(f"there is no instance '{scope}': define it first")
        names, first = self._mesh.instances[scope].names(thing)

        def generated(row: Fields) -> list[int]:
            start, stop, stride = row.whole(0), row.whole(1), row.whole(2, 1)
            if stop < start or stride < 1:
                raise FretsawError("GENERATE needs a first, a higher last, and a step")
            return [first + names[k] for k in names.within(range(start, stop + 1, stride))]

        def named(row: Fields) -> list[int]:
            return [k for at in row.groups(0, 1) for k in self.find(thing, row.text(at), scope)]

        keyword.harmless("internal", "unsorted")
        members = []
        if thing == "node" and keyword.has("elset"):
            elements = self.find("element", keyword.need("elset"), scope)
            members = self._mesh.ends[elements].ravel().tolist()
        rows = keyword.read(generated if keyword.has("generate") else named)
        return members + [each for row in rows for each in row]
