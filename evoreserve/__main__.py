"""`python -m evoreserve` is the `evoreserve` command."""

from evoreserve.cli.main import main

if __name__ == "__main__":
    main()
