"""The `thistle` command, which is also `python -m thistle_abm`."""

from thistle_abm import own_process


def command() -> None:
    """Run the command in a process that does nothing else."""
    with own_process.ending_quickly():
        from thistle_abm.cli import main

        main()


if __name__ == "__main__":
    command()
