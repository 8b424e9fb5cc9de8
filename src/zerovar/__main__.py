import sys

from zerovar.cli.main import main

sys.exit(main())
