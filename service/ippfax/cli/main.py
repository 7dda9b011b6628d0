"""The `ippfax` command. A subcommand's module is imported only when it is used."""

from importlib import import_module

import click

COMMANDS = ["serve", "render", "check", "convert", "send", "load", "jobs", "hash-password"]


class LazyGroup(click.Group):
    """Finds each subcommand as `command` in the module of its name."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return COMMANDS

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = import_module(f"ippfax.cli.{cmd_name.replace('-', '_')}").command
        return command


@click.group(cls=LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="ippfax")
def main() -> None:
    """Receive, send and check network faxes."""
