"""`python -m thistle_abm` is the `thistle` command."""

from thistle_abm.cli import main

if __name__ == "__main__":
    main()
