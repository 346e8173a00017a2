"""poisson-deconv config"""

import click


@click.command()
def config() -> None:
    """Print the default settings as commented YAML, to edit and give to --config."""
    from poisson_deconv.io.config import defaults_yaml

    click.echo(defaults_yaml().encode(), nl=False)
