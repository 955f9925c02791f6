import sys

from ttfill.cli import main

sys.exit(main())
