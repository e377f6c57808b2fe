"""`python -m bayesdfm`."""

from bayesdfm.cli.main import main

main()
