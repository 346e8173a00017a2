"""poisson-deconv config"""

import click


@click.command()
def config() -> None:
    """Print the default settings as commented YAML.

    Edit the result, and give it to --config.
    """
    from poisson_deconv.io.config import defaults_yaml

    click.echo(defaults_yaml().encode(), nl=False)
