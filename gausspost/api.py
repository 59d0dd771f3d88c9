"""The functions that make a `Posterior`, or hand one to a lower layer."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from os import PathLike
from typing import TYPE_CHECKING, Any

from . import storage
from .errors import GaussPostError
from .parameters.names import Bound
from .posterior import Posterior
from .samples.chain import Drawable
from .storage.given import density_of

if TYPE_CHECKING:
    from .diagnostics import CrossContour
    from .results.refined import Refined


def fit(
    source: Any,
    params: str | Iterable[str] | None = None,
    *,
    derived: str | Iterable[str] | None = None,
    cuts: str | Iterable[str] = (),
    follow: str | None = None,
    model: Any = "auto",
    passes: int = 1,
    unbox: bool | None = None,
    seed: int = 0,
    progress: bool | None = None,
    workers: int | Executor = 1,
    **options: Any,
) -> Posterior:
    """Fit an analytic posterior to a chain.

    Parameters
    ----------
    source
        Anything that `read` takes, or a `Joint`.
    params : sequence of str, optional
        The parameters to fit, in order. By default, the sampled ones. For a part of them, a chain
        with ln P is also fitted whole, and that fit's marginal is kept if it is better.
    derived : sequence of str, optional
        Columns to learn as functions of the fitted parameters. By default, the usual
        cosmological ones that the chain has, and the formulas that its files state.
    cuts : sequence of str
        Limits of the prior beyond its bounds, such as ``"w + wa < 0"`` or ``"20 < H0 < 100"``.
    follow : {"samples", "log_post"}, optional
        Which to believe if the samples disagree with their own ln P. By default the fit follows
        the samples, warns, and counts the difference in its errors.
    model
        ``"auto"`` chooses on held-out blocks of the chain. Otherwise ``"gaussian"``; a family of
        one-parameter maps (``"box-cox"``, ``"abc"``, ``"spline"`` or a `Family` subclass);
        ``{parameter: family}``; or a list of steps, such as ``["abc", "bend", "mixture"]``.
    passes : int
        For a family: how many times to apply it, turning to the principal axes in between.
    unbox : bool, optional
        Whether to apply the probit map to every bound, or to none. By default a family unboxes
        the bounds that the samples reach, and other models cut the density there.
    seed : int
        The same seed gives the same posterior.
    progress : bool, optional
        Whether to show a progress bar. By default, only on a terminal.
    workers : int or concurrent.futures.Executor
        How many processes share the fit, this one included; a script needs no main guard. An
        executor, such as Dask's, serves as well. The result is the same.
    **options
        Those of `read`, such as ``burn`` and ``bounds``.

    Returns
    -------
    Posterior
        Its ``reliable`` is false, and its ``notes`` say why, if the chain or the fit is in doubt.

    Warns
    -----
    GaussPostWarning
        If the chain is too short or disagrees with its own ln P, or if the fit fails the
        cross-contour test.

    Examples
    --------
    >>> gp.fit(chain).names
    ['omegam', 'H0']
    >>> gp.fit(chain.samples, names=["a", "b"], bounds={"a": (0, 1)}, model="abc").reliable
    True
    """
    from .fitting.pipeline import fit_source

    options |= {"model": model, "passes": passes, "unbox": unbox, "seed": seed}
    options |= {"progress": progress, "workers": workers, "follow": follow}
    if isinstance(source, Drawable):
        return source.fit(params, derived=derived, cuts=cuts, **options)
    return Posterior(fit_source(source, params, derived, cuts, options))


def refine(
    start: Any,
    log_post: Any,
    *,
    bounds: Mapping[str, Bound] | None = None,
    cuts: str | Iterable[str] = (),
    prior: Any = None,
    effective_size: int = 1000,
    max_calls: int | None = None,
    vectorize: bool = False,
    pool: Any = None,
    checkpoint: str | PathLike[str] | None = None,
    seed: int = 0,
    progress: bool | None = None,
    **options: Any,
) -> Refined:
    """The exact posterior and its evidence, from a rough start and a few thousand new calls.

    It draws points near the start, calls ``log_post`` at them, weights them, and fits them. It
    goes round until the weighted points are worth ``effective_size`` independent samples. A mode
    that is far from every draw stays unseen.

    Parameters
    ----------
    start
        A `Posterior`, a `Joint`, the path of a saved posterior, or anything that `read` takes. It
        may be unreliable, or of other data, or lack some parameters.
    log_post
        ln(likelihood × prior) of one point, as for emcee, and -inf outside the prior. A point is
        an array of the start's parameters, and then of any new ones in the order of ``bounds``.
        Or a Cobaya model: its `Model`, its input as a dict, or the path of its YAML file.
    bounds : mapping, optional
        ``{name: (lower, upper)}``, in place of the start's own. A name that the start lacks is a
        new parameter, and needs both ends. No point outside the bounds is called.
    cuts : sequence of str
        Further limits of the prior, such as ``"w + wa < 0"``. No point past one is called.
    prior : optional
        The prior that ``log_post`` includes, as for `combine`. It is only recorded, for later
        results that divide it out. By default it is recorded as unknown, unless Cobaya states it
        or ``log_post`` proves to be the function that the start's chain sampled.
    effective_size : int
        How many independent samples the weighted calls should be worth.
    max_calls : int, optional
        The most calls to make. By default, 30 times ``effective_size``, and at least 10,000.
    vectorize : bool
        Whether ``log_post`` takes an array of shape (n, d), and returns n values.
    pool : optional
        Where to make the calls: a process pool, an executor such as MPI's, or a Dask client. The
        result is the same.
    checkpoint : str or path, optional
        A file that keeps every finished call. If it exists, the run goes on from it, after
        repeating two calls to check that the function is unchanged.
    seed : int
        The same seed gives the same result.
    progress : bool, optional
        Whether to show the calls and the effective size so far. By default, only on a terminal.
    **options
        Those of `read`, such as ``burn`` and ``names``, for a start that is a chain.

    Returns
    -------
    Refined
        With the ``posterior``, its ``evidence``, the weighted calls as a ``chain``, and a verdict.

    Warns
    -----
    GaussPostWarning
        If the result is not reliable, or if some calls gave NaN or raised an exception.

    Examples
    --------
    >>> def log_post(point):
    ...     return norm.logpdf(point, [0.32, 70.0], [0.02, 1.0]).sum()
    >>> found = gp.refine(post, log_post, effective_size=300)
    >>> print(f"{found.posterior.summary()['H0'].mean:.1f}", found.reliable)
    70.0 True
    """
    from .interop.cobaya_model import target_of_cobaya
    from .operations.refinement.run import Settings, refined
    from .results.refined import result_of

    settings = Settings(effective_size, max_calls, vectorize, pool, checkpoint, seed, progress)
    start = start._product if isinstance(start, Drawable) else start  # type: ignore # noqa: SLF001
    target = log_post if callable(log_post) else target_of_cobaya(log_post)
    return result_of(refined(start, target, bounds, cuts, prior, settings, options), Posterior)


def load(path: str | PathLike[str]) -> Posterior:
    """Read a posterior that `Posterior.save` or ``gausspost fit`` wrote.

    Nothing in the file is run, and every shape and value in it is checked.

    Parameters
    ----------
    path : str or path
        The JSON file.

    Returns
    -------
    Posterior

    Raises
    ------
    GaussPostError
        If the file is missing, damaged, of another kind or of a newer format, or if it uses a
        `Family` that has not been imported.

    Examples
    --------
    >>> post.save("post.json")
    >>> gp.load("post.json").names
    ['omegam', 'H0']
    """
    return Posterior(storage.load(path))


def cross_contour(
    density: Any, source: Any, *, marginals: bool = True, seed: int = 0, **options: Any
) -> CrossContour:
    """Test whether each contour of a density holds the share of a chain that it should.

    Parameters
    ----------
    density
        A `Posterior`, or any object with ``log_prob(x)``, from shape (n, d) to (n,), and
        ``sample(n, seed=...)``, which gives independent draws of shape (n, d). It need not be
        normalised. If it has ``names``, the source's columns are matched to them.
    source
        Anything that `read` takes. Columns without names are taken in the density's order.
    marginals : bool
        Whether to test each 1-D and 2-D marginal as well as the full density.
    seed : int
        The same seed gives the same result.
    **options
        Those of `read`, such as ``burn``.

    Returns
    -------
    CrossContour
        One verdict for all contours and panels, which a true density passes 95% of the time.

    Examples
    --------
    >>> gp.cross_contour(other, chain, marginals=False).passed  # the fit to another experiment
    False
    """
    from .diagnostics import check_source

    inner = density_of(density) if isinstance(density, Posterior) else density
    return check_source(inner, source, marginals, seed, options)


def independence_move(posterior: Posterior, names: Sequence[str] | None = None) -> Any:
    """An emcee move that proposes fresh draws from a posterior, such as the fit to a pilot run.

    The target is unchanged however poor the posterior is; only the speed depends on it. One draw
    in ten is twice as spread out. Mix in a local move, as in
    ``moves=[(independence_move(post), 0.8), (emcee.moves.StretchMove(), 0.2)]``, so that walkers
    also reach what the posterior misses.

    Parameters
    ----------
    posterior : Posterior
    names : sequence of str, optional
        The sampler's parameters in order, if they are not the posterior's. Those that the
        posterior lacks are left to the other moves.

    Returns
    -------
    emcee.moves.MHMove

    Examples
    --------
    >>> import emcee
    >>> moves = [(gp.independence_move(post), 0.8), (emcee.moves.StretchMove(), 0.2)]
    >>> sampler = emcee.EnsembleSampler(16, 2, joint, moves=moves)
    >>> sampler.run_mcmc(post.sample(16, seed=0), 10).coords.shape
    (16, 2)
    """
    from .interop.emcee import move_from

    if not isinstance(posterior, Posterior):
        raise GaussPostError(
            f"the move proposes from a Posterior, not a {type(posterior).__name__}; fit one first"
        )
    return move_from(density_of(posterior), names)
