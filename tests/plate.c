/* Plane elasticity on a DMDA, with -modes or -coordinates as a program for GAMG gives them. */
#include <petscdmda.h>
#include <petscksp.h>

int main(int argc, char **argv) {
  const PetscInt side = 48;
  PetscScalar unit[8][8] = {{0}};
  PetscInt x0, y0, nx, ny, count = 0;
  PetscBool modes, coordinates;
  PetscReal lowest;
  MatStencil held[2 * 48];
  DM dm;
  Mat A;
  Vec u, load, places;
  KSP ksp;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_BOX,
                         side, side, PETSC_DECIDE, PETSC_DECIDE, 2, 1, NULL, NULL, &dm));
  PetscCall(DMSetUp(dm));
  PetscCall(DMDASetUniformCoordinates(dm, 0, 1, 0, 1, 0, 0));
  PetscCall(DMCreateMatrix(dm, &A));
  for (int point = 0; point < 4; point++) {
    double slope[4][2], at[2] = {(2 * (point % 2) - 1) / sqrt(3), (2 * (point / 2) - 1) / sqrt(3)};
    for (int n = 0; n < 4; n++) {
      int sx = 2 * (n % 2) - 1, sy = 2 * (n / 2) - 1;
      slope[n][0] = sx * (1 + sy * at[1]) / 4;
      slope[n][1] = sy * (1 + sx * at[0]) / 4;
    }
    for (int r = 0; r < 8; r++)
      for (int c = 0; c < 8; c++) {
        double *p = slope[r / 2], *q = slope[c / 2];
        unit[r][c] += 1.5 * p[r % 2] * q[c % 2] + p[c % 2] * q[r % 2];
        if (r % 2 == c % 2) unit[r][c] += p[0] * q[0] + p[1] * q[1];
      }
  }
  PetscCall(DMDAGetCorners(dm, &x0, &y0, NULL, &nx, &ny, NULL));
  for (PetscInt j = y0; j < y0 + ny; j++)
    for (PetscInt i = x0; i < x0 + nx; i++) {
      MatStencil rows[4];
      for (int n = 0; n < 4; n++) rows[n] = (MatStencil){.i = i + n % 2, .j = j + n / 2};
      if (i < side - 1 && j < side - 1)
        PetscCall(MatSetValuesBlockedStencil(A, 4, rows, 4, rows, &unit[0][0], ADD_VALUES));
      for (int c = 0; c < 2 && i == 0; c++) held[count++] = (MatStencil){.j = j, .c = c};
    }
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatZeroRowsColumnsStencil(A, count, held, 1, NULL, NULL));
  PetscCall(MatCreateVecs(A, &u, &load));
  PetscCall(VecSet(load, 0));
  PetscCall(VecStrideSet(load, 1, -1e-3));

  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetTolerances(ksp, 1e-9, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(DMGetCoordinates(dm, &places));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-modes", &modes));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-coordinates", &coordinates));
  if (modes) {
    MatNullSpace space;
    PetscCall(MatNullSpaceCreateRigidBody(places, &space));
    PetscCall(MatSetNearNullSpace(A, space));
    PetscCall(MatNullSpaceDestroy(&space));
  }
  if (coordinates) {
    PC pc;
    PetscScalar *values;
    PetscCall(KSPGetPC(ksp, &pc));
    PetscCall(VecGetArray(places, &values));
    PetscCall(PCSetCoordinates(pc, 2, nx * ny, values));
    PetscCall(VecRestoreArray(places, &values));
  }
  PetscCall(KSPSolve(ksp, load, u));
  PetscCall(VecMin(u, NULL, &lowest));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "tip deflection: %.5f\n", (double)lowest));
  PetscCall(KSPDestroy(&ksp));
  return PetscFinalize();
}
