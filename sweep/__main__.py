"""The `sweep` command, and `python -m sweep`."""

import gc
import sys


def main() -> None:
    try:
        from sweep import cli

        cli.main(prog_name="sweep")
    except KeyboardInterrupt:  # too early for the command's own handler
        print("Interrupted.", file=sys.stderr)
        sys.exit(130)
    finally:
        gc.freeze()  # or Python would search all of JAX for cycles, several times, as it exits


if __name__ == "__main__":
    main()
