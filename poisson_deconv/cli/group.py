"""The commands as one program. Each imports the numerical stack only when it runs."""

import traceback
from typing import Any

import click

from poisson_deconv.cli import (
    batch,
    compare,
    config,
    gcv,
    inject,
    measure,
    psf,
    run,
    sample,
    simulate,
)
from poisson_deconv.cli.options import verbosity_options
from poisson_deconv.cli.terminal import INTERRUPTED, Terminal
from poisson_deconv.errors import InputError, RunError, one_line
from poisson_deconv.settings import ALIASES
from poisson_deconv.version import __version__


class _Group(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:  # click would answer it with an empty line of its own
            raise click.Abort from None
        except EOFError as error:  # and it would take this for an interruption
            raise RunError(f"a file or a connection ended early ({error}); run it again") from None


@click.group(
    cls=_Group,
    commands=[
        run.run,
        measure.measure,
        inject.inject,
        psf.psf,
        gcv.gcv,
        batch.batch,
        simulate.simulate,
        compare.compare,
        config.config,
        sample.sample,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="poisson-deconv")
@verbosity_options
def cli() -> None:
    """Restore FITS images that are blurred by a PSF and limited by photon noise.

    Start with: poisson-deconv run obs.fits --report obs.html
    """


def _usage_text(error: click.UsageError) -> str:
    if isinstance(error, click.NoSuchOption) and error.ctx:
        name = ALIASES.get(error.option_name.lstrip("-").replace("-", "_"), "")
        flag = f"--{name.replace('_', '-')}"
        if any(flag in option.opts for option in error.ctx.command.params):
            return f"No such option {error.option_name}. Here it is called {flag}."
    return " ".join(error.format_message().split())


def invoke(arguments: list[str]) -> int:
    """Run a command line and return its exit status."""
    terminal = Terminal()
    try:
        return cli.main(arguments, "poisson-deconv", standalone_mode=False, obj=terminal) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "poisson-deconv"
        terminal.error(f"{_usage_text(error)} See `{command} --help`.")
        return 2
    except (click.Abort, KeyboardInterrupt):
        terminal.error("interrupted")
        return INTERRUPTED
    except Exception as error:
        if terminal.verbose and not isinstance(error, InputError | RunError):
            traceback.print_exc()
        terminal.error(one_line(error))
        return 2 if isinstance(error, InputError) else 1
