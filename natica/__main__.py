import sys

from natica.cli.main import main

sys.exit(main())
