"""The list of commands, its help, and the way from a word that is no command to one that is."""

from importlib import import_module

import click
from click.shell_completion import CompletionItem

from repweights import registry
from repweights.cli.libraries import postpone_unused_imports
from repweights.messages import nearest
from repweights.version import __version__


def _built_by(module: str, entries: dict[str, tuple[str, str]]) -> dict[str, tuple[str, str]]:
    return {name: (module, purpose) for name, (_, purpose) in entries.items()}


# heading: {command: (the module that builds it, its purpose)}
SECTIONS = {
    "Start": {
        "inspect": ("inspecting", "Describe a file, and suggest the next command"),
        "prepare": ("weighting", "Recode, join or filter rows, or convert a file"),
        "run": ("weighting", "Run a whole job from a recipe file"),
    },
    "Replicate": {
        **_built_by("weighting", registry.METHODS),
        "strata": ("weighting", "Form variance strata and units, without replicates"),
    },
    "Adjust": {
        **_built_by("weighting", registry.STEPS),
        "combine": ("weighting", "Stack files: pooled years, panel waves or two frames"),
    },
    "Analyse": {
        **_built_by("analysis", registry.ANALYSES),
        "setup": ("analysis", "Write set-up code for SAS, Stata, R, SUDAAN or svy"),
        "check": ("analysis", "Audit a file of replicate weights"),
    },
    "Plan": {
        "select": ("planning", "Draw a sample from a frame"),
        "allocate": ("planning", "Find the optimum allocation among strata"),
        "simulate": ("planning", "Compare variance methods by repeated sampling"),
    },
}
MODULES = {name: module for commands in SECTIONS.values() for name, (module, _) in commands.items()}
PURPOSES = {name: purpose for commands in SECTIONS.values() for name, (_, purpose) in commands.items()}

# Tasks that are an option of a command, with the words that may be tried for each.
DONE_BY_OPTION = {
    "recode derive compute generate mutate": "To make or recode a column, use `repweights prepare --derive`.",
    "merge join": "To add another file's columns, use `repweights prepare --join`. To add its rows, use `combine`.",
    "filter subset": "To drop rows, use `repweights prepare --keep-if`. To analyse a subpopulation, give --where.",
    "report": "For a report on the weights, give --report PAGE.html to the last command, or to `check`.",
    "impute": "To fill blanks in the columns that you rake on, use `repweights rake --blanks impute`.",
    "version": "To see the version, use `repweights --version`.",
}

OPENING = """\
Usage: repweights COMMAND [OPTIONS] [FILE]

  Make replicate weights for a survey, and redo every adjustment in each one.

Example:
  repweights jkn sample_data/sample.csv --weight w --strata stratum --psu psu \\
    | repweights nonresponse --status responded --by region \\
    | repweights rake --controls sample_data/controls.csv -o weighted.dta

"""
CLOSING = """
`repweights COMMAND -h` shows an example and the common options, and
`repweights help COMMAND` shows them all. --version shows the version.
"""


class Commands(click.Group):
    """Loads a command only when it is named, so that the list of them is instant."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name == "help":
            return show_help
        if cmd_name in MODULES:
            postpone_unused_imports()
            return import_module(f"repweights.cli.{MODULES[cmd_name]}").command(cmd_name)
        if ctx.resilient_parsing:  # a shell is completing the line
            return None
        raise click.UsageError(f"there is no command '{cmd_name}'. {_way_to_command(cmd_name)}", ctx)

    def format_help(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        formatter.write(OPENING)
        for heading, commands in SECTIONS.items():
            for at, name in enumerate(commands):
                formatter.write(f"{heading + ':' if at == 0 else '':12}{name:14}{PURPOSES[name]}\n")
        formatter.write(CLOSING)

    def shell_complete(self, ctx: click.Context, incomplete: str) -> list[CompletionItem]:
        asking_for_help = [CompletionItem("help")] if "help".startswith(incomplete) else []
        options = click.Command.shell_complete(self, ctx, incomplete)
        return [*_commands_that_start(incomplete), *asking_for_help, *options]


def _commands_that_start(letters: str) -> list[CompletionItem]:
    return [CompletionItem(name, help=purpose) for name, purpose in PURPOSES.items() if name.startswith(letters)]


def _way_to_command(word: str) -> str:
    for words, advice in DONE_BY_OPTION.items():
        if word.lower() in words.split():
            return advice
    return nearest(word, list(MODULES), most=len(MODULES))


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="repweights")
def cli() -> None:
    pass


@click.command("help")
@click.argument("command", required=False, shell_complete=lambda _ctx, _param, letters: _commands_that_start(letters))
@click.pass_context
def show_help(ctx: click.Context, command: str | None) -> None:
    """Show every option of a command or, if none is named, list the commands."""
    cli.main([command, "--help"] if command else ["--help"], ctx.find_root().info_name, standalone_mode=False)
