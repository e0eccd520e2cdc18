"""Entry point of `unmix-cli` and of `python -m unmix_cli`."""

from unmix_cli.runtime.signals import end_on_signals


def main() -> None:
    end_on_signals()  # first, so that it covers the time that the imports take
    from unmix_cli.cli import main as program

    program.main()


if __name__ == "__main__":
    main()
