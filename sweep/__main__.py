"""The `sweep` command, and `python -m sweep`."""

import sys


def main() -> None:
    try:
        from sweep import cli

        cli.main(prog_name="sweep")
    except KeyboardInterrupt:  # too early for the command's own handler
        print("Interrupted.", file=sys.stderr)
        sys.exit(130)


if __name__ == "__main__":
    main()
