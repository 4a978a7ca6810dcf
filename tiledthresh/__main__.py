"""Lets `python -m tiledthresh` run the command."""

from tiledthresh.cli import main

if __name__ == "__main__":
    main()
