"""What a PC keeps on itself, as PETSc makes a new context each time that it reads the options."""

import weakref
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from petsc4py import PETSc

from ...runtime.arrays import Floats
from ..methods.settings import Settings
from ..setup.series.statistics import Work


class Options(NamedTuple):
    settings: Settings = Settings()
    view_spectrum: bool = False
    verdict: bool | None = None  # None: unless the KSP is known to be a part
    raises: bool | None = None  # on a bad matrix. None: unless there is a host to tell
    krylov: str = ""  # the KSP's type, as far as it is known


@dataclass
class Tag:
    """It lives on a KSP, and so shows for how long the handle is good."""

    handle: int


@dataclass
class State:
    options: Options = field(default_factory=Options)
    coordinates: Floats | None = None
    failure: str | None = None
    largest_slack: float = 0.0
    warned: set[str] = field(default_factory=set)
    work: Work = field(default_factory=Work)
    unclosed: int = 0  # solves that PETSc still counts as open, though an exception has ended them
    last_ksp: Callable[[], Tag | None] = lambda: None  # weakly, as that KSP holds this PC

    def forget_matrix(self) -> None:
        vars(self).update(vars(State(self.options, unclosed=self.unclosed, last_ksp=self.last_ksp)))

    def meet(self, ksp: PETSc.KSP) -> None:
        """PETSc does not tell a set-up its KSP, whose method may have changed by then."""
        ksp.setAttr("petsc_fretsaw.tag", tag := Tag(ksp.handle))
        self.last_ksp = weakref.ref(tag)

    def settings(self, pc: PETSc.PC) -> Settings:
        prefix = f"{pc.getOptionsPrefix() or ''}pc_fretsaw_"
        return self.options.settings._replace(prefix=prefix)
