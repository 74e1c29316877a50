"""Run the marked tests again, under mpirun."""

import pytest
from harness import run


@pytest.mark.parametrize("ranks", [2, 3, 4])
def test_on_ranks(ranks):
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
        ranks=ranks,
        timeout=500,
    )
    assert done.stdout.count(" passed") == ranks
