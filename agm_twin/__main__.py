"""`python -m agm_twin` is the `agm-twin` command."""

from agm_twin.cli import main

if __name__ == "__main__":
    main()
