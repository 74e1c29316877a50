"""Random models, their solution by dense algebra, and the files that describe them."""

from types import SimpleNamespace

import numpy as np
import oracle
from scipy.linalg import null_space
from scipy.spatial import cKDTree

EXPANSION = 1.2e-5


def random_model(seed, dim, inclined=True):
    """Each joint has its own axes: the global ones, or for one support a turned set."""
    random = np.random.default_rng(seed)
    points = np.indices((4, 3, 2)[:dim], float).reshape(dim, -1).T
    bars = cKDTree(points).query_pairs(1.8, output_type="ndarray")
    bars = random.permutation(np.r_[bars, bars[:1]])
    held = np.repeat(points[:, :1] == 0, dim, axis=1)
    points = np.round(points + random.uniform(-0.2, 0.2, points.shape), 3)
    count = len(points)
    axes = np.tile(np.eye(dim), (count, 1, 1))
    if inclined:
        axes[-1, :2, :2] = [[0.8, 0.6], [-0.6, 0.8]]
    held[-1, 1] = True
    springs = np.zeros(points.shape)
    springs[-2, 0] = 3e6
    cases = [
        SimpleNamespace(
            name=name,
            loads=np.round(random.normal(0, 1e3, points.shape))
            * (np.arange(count) < count - 1)[:, None],
            settled=np.round(random.normal(0, 1e-4, points.shape), 6) * held,
            warming=np.round(random.uniform(0, 9, count), 2),
            gravity=9.81 * (name == "dead"),
        )
        for name in ("dead", "wind")
    ]
    return SimpleNamespace(
        **locals(),
        area=np.round(random.uniform(1e-4, 9e-4, len(bars)), 6),
        modulus=random.choice([7e10, 2e11], len(bars)),
        density=7800.0,
        joint_ids=7 + 3 * random.permutation(count),
        bar_ids=100 + random.permutation(len(bars)),
    )


def dense_solution(model, case):
    """Displacements, bar forces and reactions."""
    strain, length = oracle.strain_operator(model.points, model.bars)
    strain, ea = strain.toarray(), model.area * model.modulus
    initial = EXPANSION * case.warming[model.bars].mean(axis=1)
    loads = case.loads.copy()
    np.add.at(
        loads[:, -1], model.bars, (-case.gravity * model.density * model.area * length / 2)[:, None]
    )
    rows = np.zeros((model.held.sum(), *model.points.shape))
    rows[np.arange(len(rows)), np.nonzero(model.held)[0]] = model.axes[model.held]
    rows = rows.reshape(len(rows), -1)
    matrix = strain.T @ np.diag(ea / length) @ strain + np.diag(model.springs.ravel())
    moved, free = rows.T @ case.settled[model.held], null_space(rows)
    left = loads.ravel() + strain.T @ (ea * initial) - matrix @ moved
    moved += free @ np.linalg.solve(free.T @ matrix @ free, free.T @ left)
    forces = ea * (strain @ moved / length - initial)
    return moved.reshape(loads.shape), forces, (strain.T @ forces).reshape(loads.shape) - loads


def _in_space(vectors):
    return np.pad(vectors, [(0, 0)] * (vectors.ndim - 1) + [(0, 3 - vectors.shape[-1])])


def as_abaqus(model, springs=True):
    m, ids = model, model.joint_ids
    lines = ["*Node, nset=all"]
    lines += [f"{k}, " + ", ".join(map(str, p)) for k, p in zip(ids, m.points, strict=True)]
    for k, bar, area, modulus in zip(m.bar_ids, m.bars, m.area, m.modulus, strict=True):
        lines += [f"*Element, type=T{m.dim}D2, elset=e{k}", f"{k}, {ids[bar[0]]}, {ids[bar[1]]}"]
        lines += [f"*Solid Section, elset=e{k}, material=m{int(modulus / 1e10)}", str(area)]
    lines += ["*Elset, elset=rods, generate", f"100, {m.bar_ids.max()}"]
    if springs:
        lines += [
            "*Element, type=SPRING1, elset=s",
            f"9000, {ids[-2]}",
            "*Spring, elset=s",
            "1",
            "3.e6",
        ]
    for modulus in (7, 20):
        lines += [
            f"*Material, name=m{modulus}",
            "*Elastic",
            f"{modulus}e10, 0.",
            "*Density",
            "7800.",
        ]
        lines += ["*Expansion", str(EXPANSION)]
    lines += ["*Nset, nset=slope", str(ids[-1]), "*Transform, nset=slope"]
    lines += [", ".join(map(str, _in_space(m.axes[-1, :2]).ravel()))]
    lines += ["*Initial Conditions, type=temperature", "all, 20."]
    for case in m.cases:
        lines += [f"*Step, name={case.name}", "*Static", "*Boundary"]
        lines += [
            f"{ids[j]}, {a + 1}, {a + 1}, {case.settled[j, a]}" for j, a in np.argwhere(m.held)
        ]
        lines += ["*Cload, op=new"]
        lines += [f"{ids[j]}, {a + 1}, {case.loads[j, a]}" for j, a in np.argwhere(case.loads)]
        down = ", ".join(map(str, -np.eye(3)[m.dim - 1]))
        lines += ["*Dload, op=new", *[f"rods, GRAV, {case.gravity}, {down}"] * bool(case.gravity)]
        lines += [
            "*Temperature",
            *(f"{k}, {20 + t:.2f}" for k, t in zip(ids, case.warming, strict=True)),
        ]
        lines += ["*Node Print, nset=all, global=yes", "U", "*End Step"]
    return "\n".join(lines) + "\n"


def _card(width, name, *fields):
    """In small, large or free fields. Reals are written as Nastran shortens them."""
    texts = [
        np.format_float_scientific(each, exp_digits=1).replace("e", "")
        if isinstance(each, float) and len(str(each)) > 7
        else str(each)
        for each in fields
    ]
    if width == 8 and max(map(len, texts)) > 8:
        width = 16
    count, star = (4, "*") if width == 16 else (8, "")
    rows = [texts[k : k + count] for k in range(0, len(texts), count)]
    heads = [name + star, *[star or "+"] * (len(rows) - 1)]
    if not width:
        return "\n".join(",".join([head, *row]) for head, row in zip(heads, rows, strict=True))
    return "\n".join(
        f"{head:8}" + "".join(f"{text:>{width}}" for text in row)
        for head, row in zip(heads, rows, strict=True)
    )


def as_nastran(model, width):
    m, ids, cards, lines = model, model.joint_ids, [], ["SOL 101", "CEND", "SPC = 1"]
    cards += [("CORD2R", 5, "", 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, *_in_space(m.axes[-1, 0]))]
    for k, point in zip(ids, _in_space(m.points), strict=True):
        cards += [("GRID", k, "", *point, 5 if k == ids[-1] else "", 3456 if m.dim == 2 else 456)]
    for k, bar, area, modulus in zip(m.bar_ids, m.bars, m.area, m.modulus, strict=True):
        material = int(modulus / 1e10)
        rod = [("CROD", k, k, *ids[bar]), ("PROD", k, material, area)]
        cards += rod if k % 2 else [("CONROD", k, *ids[bar], material, area)]
    cards += [("MAT1", k, k * 1e10, "", 0.3, m.density, EXPANSION, 20.0) for k in (7, 20)]
    cards += [("CELAS2", 9000, 3e6, ids[-2], 1)]
    cards += [("SPC1", 1, a + 1, ids[j]) for j, a in np.argwhere(m.held)]
    for k, case in enumerate(m.cases, 11):
        lines += [f"SUBCASE {k}", f"  LABEL = {case.name}", f"  LOAD = {k}", f"  TEMP(LOAD) = {k}"]
        cards += [("LOAD", k, 2.0, 0.5, 10 + k, *[0.5, 40] * bool(case.gravity))]
        cards += [
            ("FORCE", 10 + k, j, "", 1.0, *f)
            for j, f in zip(ids, _in_space(case.loads), strict=True)
        ]
        cards += [("SPCD", k, ids[j], a + 1, case.settled[j, a]) for j, a in np.argwhere(m.held)]
        cards += [("TEMP", k, j, round(20 + t, 2)) for j, t in zip(ids, case.warming, strict=True)]
    cards += [("GRAV", 40, "", 9.81, *(0.0 - np.eye(3)[m.dim - 1]))]
    return "\n".join([*lines, "BEGIN BULK", *(_card(width, *card) for card in cards), "ENDDATA\n"])


def as_tables(model, separator=",", mark="."):
    """The table of joints, and that of bars."""
    m, axes = model, "xyz"[: model.dim]
    joints = {
        "Joint": m.joint_ids,
        **dict(zip(axes, m.points.T, strict=True)),
        "kx": m.springs[:, 0],
    }
    joints["Support"] = ["".join(np.array(list(axes))[row]) for row in m.held]
    bars = {"Bar": m.bar_ids, "From": m.joint_ids[m.bars[:, 0]], "To": m.joint_ids[m.bars[:, 1]]}
    bars |= {"Area": m.area, "E": m.modulus}
    for case in m.cases:
        for k, axis in enumerate(axes):
            joints[f"F{axis}@{case.name}"] = case.loads[:, k]
            joints[f"settle {axis}@{case.name}"] = case.settled[:, k]
        bars[f"weight@{case.name}"] = case.gravity * m.density * m.area
        bars[f"strain@{case.name}"] = EXPANSION * case.warming[m.bars].mean(axis=1)
    return [
        "".join(
            separator.join(str(cell).replace(".", mark) for cell in row) + "\n"
            for row in [table, *zip(*table.values(), strict=True)]
        )
        for table in (joints, bars)
    ]
