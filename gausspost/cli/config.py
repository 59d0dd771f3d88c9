"""The command that prints another code's settings."""

import click


@click.command()
@click.argument("file", metavar="FILE.json", type=click.Path())
@click.argument("kind", type=click.Choice(["cosmosis", "values", "cobaya"]))
def config(file: str, kind: str) -> None:
    """Print the settings that use a posterior in CosmoSIS or Cobaya.

    cosmosis is the section for params.ini, values is a values.ini that varies its parameters, and
    cobaya is the likelihood and params blocks of an input file.

    \b
    Example:
      gausspost config planck.json cosmosis >> params.ini
    """
    from .. import storage
    from ..interop import configuration
    from ..storage.files import as_path

    write = {
        "cosmosis": configuration.cosmosis_section,
        "values": configuration.cosmosis_values,
        "cobaya": configuration.cobaya_input,
    }[kind]
    # A blank line first, since the file that this is appended to may lack its last newline.
    click.echo("\n" + write(storage.load(file), as_path(file).absolute()))
