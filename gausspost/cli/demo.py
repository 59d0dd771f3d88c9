"""The command that shows the whole job on real data."""

import click

from ..errors import GaussPostError
from . import options
from .outputs import claim, claim_picture, save_picture


@click.command()
@options.output("FOLDER", "Where to write. Default: gausspost-demo.", default="gausspost-demo")
def demo(output: str) -> None:
    """Sample, fit, check and reuse a real posterior, offline.

    emcee samples the DESI DR2 BAO likelihood with evolving dark energy, and the chain is fitted,
    checked and drawn. Then a fit to the low-redshift points serves as the prior of a run on the
    others, which is drawn over the run on all of them.
    """
    from ..demo import tour
    from ..storage.files import as_path

    folder = as_path(output)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise GaussPostError(
            f"cannot make the folder {folder}: {str(error.strerror).lower()}; choose another"
        ) from None
    saved = [claim(folder / name) for name in ("bao.json", "low_redshift.json")]
    pictures = [claim_picture(folder / f"{name}.png") for name in ("triangle", "check", "prior")]

    direct, posterior, figures = tour.fit_and_check(click.echo)
    posterior.save(saved[0])
    for figure, path in zip(figures, pictures, strict=False):
        save_picture(figure, path)
    click.echo(f"The contours are in {pictures[0]}\n")
    low_redshift, overlay = tour.use_as_prior(direct, click.echo)
    low_redshift.save(saved[1])
    save_picture(overlay, pictures[2])
    contents = {
        saved[0]: f"the posterior, in {saved[0].stat().st_size / 1000:.1f} kB",
        pictures[0]: "its contours over those of the chain",
        pictures[1]: "the cross-contour test",
        saved[1]: "the fit that served as a prior",
        pictures[2]: "the run with that prior, over the direct run",
    }
    width = max(len(str(path)) for path in contents)
    click.echo("\nWrote")
    for path, words in contents.items():
        click.echo(f"  {path!s:<{width}}  {words}")
