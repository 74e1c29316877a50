/* Solve the system in the file -f by each of -methods. Fails unless every residual is small. */
#include <petscksp.h>

int main(int argc, char **argv)
{
  char file[PETSC_MAX_PATH_LEN], *methods[8];
  PetscInt count = 8;
  PetscReal size, left, worst = 0;
  PetscViewer viewer;
  Mat A;
  Vec x, b, r;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-f", file, sizeof file, NULL));
  PetscCall(PetscOptionsGetStringArray(NULL, NULL, "-methods", methods, &count, NULL));
  PetscCall(PetscViewerBinaryOpen(PETSC_COMM_WORLD, file, FILE_MODE_READ, &viewer));
  PetscCall(MatCreate(PETSC_COMM_WORLD, &A));
  PetscCall(MatLoad(A, viewer));
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(VecLoad(b, viewer));
  PetscCall(VecDuplicate(b, &r));
  PetscCall(VecNorm(b, NORM_2, &size));
  for (PetscInt k = 0; k < count; k++) {
    KSP ksp;
    PetscCall(PetscOptionsSetValue(NULL, "-pc_fretsaw_type", methods[k]));
    PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
    PetscCall(KSPSetOperators(ksp, A, A));
    PetscCall(KSPSetTolerances(ksp, 1e-10, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
    PetscCall(KSPSetFromOptions(ksp));
    PetscCall(KSPSolve(ksp, b, x));
    PetscCall(MatResidual(A, b, x, r));
    PetscCall(VecNorm(r, NORM_2, &left));
    if (!(left <= worst)) worst = left;
    PetscCall(KSPDestroy(&ksp));
  }
  PetscCall(PetscFinalize());
  return !(worst < 1e-5 * size);
}
