"""Run the command line as ``python -m gxe_xr``."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
