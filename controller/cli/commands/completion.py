import click
from click.shell_completion import get_completion_class

from controller.cli.help import command_named


@command_named("completion")
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
def command(shell: str) -> None:
    """Print the script that makes a shell complete commands, options, rigs and schedules.

    Put the line for your shell in its startup file. For zsh, it goes after compinit.

    \b
    Examples:
      eval "$(beamsteer completion bash)"
      eval "$(beamsteer completion zsh)"
      beamsteer completion fish | source
    """
    kind, root = get_completion_class(shell), click.get_current_context().find_root().command
    assert kind is not None
    click.echo(kind(root, {}, "beamsteer", "_BEAMSTEER_COMPLETE").source())
