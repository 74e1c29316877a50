#!/usr/bin/env bash
# Leave a .venv whose python imports petsc4py and this package, with no environment variable set.
# PYTHON names the interpreter to try first. PETSC_FROM=pypi skips the search and builds PETSc.
set -euo pipefail
cd "$(dirname "$0")/.."
VENV=.venv/bin/python
IMPORTS='from mpi4py import MPI; from petsc4py import PETSc'

works() { env -u PETSC_DIR -u PETSC_ARCH -u PYTHONPATH "$VENV" -c "$IMPORTS; import petsc_fretsaw"; }

find_python() {
  for python in "${PYTHON:-python3}" python3 /usr/bin/python3; do
    if "$python" -c "import ensurepip, sys; assert sys.version_info >= (3, 10); $IMPORTS" \
      >/dev/null 2>&1; then
      echo "$python"
      return
    fi
  done
  return 1
}

install_from_apt() {
  local sudo=() packages=(python3-petsc4py python3-mpi4py python3-venv libpetsc-real-dev
    mpi-default-bin libopenblas0-pthread)
  command -v apt-get >/dev/null || return 1
  if [ "$(id -u)" != 0 ]; then
    command -v sudo >/dev/null || return 1
    sudo=(sudo)
  fi
  echo "No petsc4py was found. Installing with apt-get: ${packages[*]}"
  "${sudo[@]}" apt-get update -qq || true
  "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${packages[@]}" >/dev/null
}

# The new environment sees what that Python sees, even if it is itself a virtual one.
borrow_petsc() {
  echo "Using the petsc4py of $1"
  "$1" -m venv --clear --system-site-packages .venv
  "$1" - >"$("$VENV" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')/petsc.pth" <<'PY'
import os, pathlib, site, sys
import mpi4py, petsc4py

for name in ("PETSC_DIR", "PETSC_ARCH"):
    if os.environ.get(name):
        print(f"import os; os.environ.setdefault({name!r}, {os.environ[name]!r})")
if sys.prefix != sys.base_prefix:
    print(f"import site; site.addsitedir({site.getsitepackages()[0]!r})")
for package in (petsc4py, mpi4py):
    print(pathlib.Path(package.__file__).parents[1])
PY
}

build_petsc() {
  echo "Building PETSc from PyPI. This takes 20 to 40 minutes, and needs C and C++ compilers."
  "${PYTHON:-python3}" -m venv --clear .venv
  export PATH="$PWD/.venv/bin:$PATH" PETSC_CONFIGURE_OPTIONS="${PETSC_CONFIGURE_OPTIONS:---with-fc=0}"
  "$VENV" -m pip install -q mpich mpi4py numpy
  "$VENV" -m pip install -q petsc petsc4py
}

if [ .venv/installed -nt pyproject.toml ] && works 2>/dev/null; then
  exit 0
fi
if ! "$VENV" -c "$IMPORTS" >/dev/null 2>&1; then
  if [ "${PETSC_FROM:-}" != pypi ] &&
    { python=$(find_python) || { install_from_apt && python=$(find_python); }; }; then
    borrow_petsc "$python"
  else
    build_petsc
  fi
fi
echo "Installing petsc_fretsaw and its tools into .venv"
# A petsc4py that was built against numpy 1 does not import under numpy 2.
numpy=$("$VENV" -c 'import numpy; print("numpy<2" if numpy.__version__ < "2" else "numpy")')
"$VENV" -m pip install -q "$numpy" -e '.[dev]'
works
touch .venv/installed
