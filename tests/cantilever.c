/* The truss of examples/options_only.py with -side 40, in C. */
#include <petscksp.h>

int main(int argc, char **argv)
{
  const PetscInt side = 40, size = 2 * side * side, tip = size - 1;
  const PetscInt steps[3][2] = {{1, 0}, {0, 1}, {1, 1}};
  PetscScalar deflection;
  Mat A;
  Vec u, load;
  KSP ksp;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(MatCreateSeqAIJ(PETSC_COMM_SELF, size, size, 14, NULL, &A));
  for (PetscInt joint = 0; joint < side * side; joint++) {
    for (int s = 0; s < 3; s++) {
      const PetscInt dx = steps[s][0], dy = steps[s][1], far = joint + dx + side * dy;
      const PetscInt rows[4] = {2 * joint, 2 * joint + 1, 2 * far, 2 * far + 1};
      const double axis[4] = {dx, dy, -dx, -dy};
      PetscScalar bar[16];
      if (joint % side + dx >= side || joint / side + dy >= side) continue;
      for (int k = 0; k < 16; k++) bar[k] = axis[k / 4] * axis[k % 4] / pow(dx + dy, 1.5);
      PetscCall(MatSetValues(A, 4, rows, 4, rows, bar, ADD_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  for (PetscInt y = 0; y < side; y++) {
    const PetscInt rows[2] = {2 * side * y, 2 * side * y + 1};
    PetscCall(MatZeroRowsColumns(A, 2, rows, 1.0, NULL, NULL));
  }
  PetscCall(MatCreateVecs(A, &u, &load));
  PetscCall(VecSetValue(load, tip, -1.0, INSERT_VALUES));

  PetscCall(KSPCreate(PETSC_COMM_SELF, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetTolerances(ksp, 1e-8, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPSolve(ksp, load, u));
  PetscCall(VecGetValues(u, 1, &tip, &deflection));
  PetscCall(PetscPrintf(PETSC_COMM_SELF, "tip deflection: %.5f\n", deflection));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&u));
  PetscCall(VecDestroy(&load));
  PetscCall(MatDestroy(&A));
  PetscCall(PetscFinalize());
  return 0;
}
