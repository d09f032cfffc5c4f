"""`python -m trufas` is the `trufas` command."""

from trufas.cli import main

if __name__ == "__main__":
    main()
