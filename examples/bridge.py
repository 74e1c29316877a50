"""Describe a small bridge, solve it and print its bar forces."""

from petsc_fretsaw import Truss

joints = [(0, 0), (4, 0), (8, 0), (2, 3), (6, 3)]  # metres
truss = Truss(joints, triangles=[(0, 1, 3), (1, 4, 3), (1, 2, 4)], ea=2e8)  # newtons
truss.pin(0)
truss.roller(2, along="x")
truss.load(1, (0, -12_000))

solution = truss.solve()
print(f"sag at mid-span: {-1000 * solution.displacements[1, 1]:.3f} mm")
print(f"reactions: {solution.reactions[0, 1]:.0f} N and {solution.reactions[2, 1]:.0f} N")
print("joints and force of each bar:", truss.bars.tolist(), solution.forces.round().tolist())
