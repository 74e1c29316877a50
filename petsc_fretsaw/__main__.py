import sys

from .structures.cli.main import main

sys.exit(main())
