"""`python -m detc_async` is the `detc` command."""

from ._cli import main

if __name__ == "__main__":
    main()
