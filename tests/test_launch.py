"""Run the marked tests again, under mpirun."""

import pytest
from harness import run


@pytest.mark.parametrize(
    ("ranks", "path"), [(2, "tests"), (3, "tests"), (4, "tests/test_ranks.py")]
)
def test_on_ranks(ranks, path):
    marks = "everywhere or two_ranks" if ranks == 2 else "everywhere"
    done = run(
        "-m",
        "pytest",
        "-xq",
        "--tb=short",
        "--color=no",
        "-p",
        "no:cacheprovider",
        "-m",
        marks,
        path,
        ranks=ranks,
        timeout=500,
    )
    assert done.stdout.count(" passed") == ranks
