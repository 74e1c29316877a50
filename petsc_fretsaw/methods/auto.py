from .method import Choice
from .patch import PATCH
from .site import Site


class Auto:
    def choose(self, site: Site) -> Choice:
        return PATCH.choose(site)
