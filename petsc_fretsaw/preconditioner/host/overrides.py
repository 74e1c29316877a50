"""The one place that changes a user's KSP, and puts it back. docs/verdicts.md lists when."""

from typing import Any

from petsc4py import PETSc

GUESS = "guess_nonzero"


class Overrides:
    """Settings by their names in petsc4py. The KSP is held only while one of them is changed."""

    def __init__(self) -> None:
        self._changed: dict[str, tuple[PETSc.KSP, Any, Any]] = {}  # the user's value, and ours
        self._restored: set[str] = set()

    def set(self, ksp: PETSc.KSP, **settings: Any) -> None:
        for name, value in settings.items():
            self._changed[name] = ksp, getattr(ksp, name), value
            setattr(ksp, name, value)

    def restore_for_now(self, name: str) -> None:
        """In mid-solve, since an exception in the user's monitor would skip `restore`.

        KSPSolve may bring our value back at its end.
        """
        if name in self._changed and name not in self._restored:
            ksp, users, _ = self._changed[name]
            self._restored.add(name)
            setattr(ksp, name, users)

    def restore(self) -> None:
        """What the user has changed since stays as it is."""
        while self._changed:
            name, (ksp, users, ours) = self._changed.popitem()
            if getattr(ksp, name) == ours:
                setattr(ksp, name, users)

    def abandon(self) -> None:
        """After an exception. A flag that was put back may be set again by the user by now."""
        for name in self._restored:
            del self._changed[name]
        self.restore()
