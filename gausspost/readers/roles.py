"""Which columns of a plain table are weights, ln P and counters, going by their names."""

import re
from collections.abc import Mapping

import numpy as np

from ..errors import GaussPostError, option
from ..parameters.names import as_names
from ..samples.origin import UNKNOWN_NORMALISATION
from .run import Columns, Formula, Notes, Options, Run, from_log, listed

# Matched in lower case, without spaces and punctuation. Never "w": that is dark energy.
_WEIGHT = r"(sample|importance|imp|posterior|post|norm|normali[sz]ed)?weights?|multiplicity"
_LOG_WEIGHT = r"(log|ln)(weights?|wt)|logw"
_LOG_POST = r"(log|ln)(post|posterior|probs?|probability)"
LOG_LIKE = r"(log|ln)(likes?|likelihood)|lnl"
LOG_PRIOR = r"(log|ln)prior"
_CHAIN = r"(chain|walker)(id|index|number)?"
_IGNORED = rf"(minus|neg)?({LOG_LIKE}|{LOG_PRIOR})|chi2|chisq"
_SAMPLERS_OWN = r".+__|(chi2|minuslogprior)__.+"  # Stan and Cobaya, matched as written
_COUNTER = r"draw|step|iter|iteration|index|unnamed0"
# A period or a luminosity as often as a density, and a mass as often as a weight.
_DOUBTFUL = r"logp|lnp|lp|logl|post|posterior|like|likelihood|prior|wt|wgt|\W*\d*weights?(\W.*|\d+)"
_NO_UNIT = r"\s*[\[(](-*|1|none|arb.*|a\.u\.|counts?|rel.*|norm.*|unitless|dimensionless)[\])]$"


def given_names(options: Options, width: int) -> list[str] | None:
    """The user's names, if there is one for every column of a table that has none."""
    if options.names is None or isinstance(options.names, Mapping):
        return None
    names = as_names(options.names)
    return list(names) if len(names) == width else None


def names_weights(name: str) -> bool:
    return bool(re.fullmatch(f"{_WEIGHT}|{_LOG_WEIGHT}", folded(name)))


def folded(name: str) -> str:
    """In lower case, without punctuation or a mark such as [-] that says there is no unit."""
    name = re.sub(_NO_UNIT, "", name.lower()).strip("'%#")
    return re.sub(r"[\s_.:()]", "", name).replace("-", "minus")


def assign_roles(run: Run, options: Options, notes: Notes) -> None:
    def counters(pattern: str) -> list[int]:
        """Only whole numbers count: "index" may as well be a spectral index."""
        columns = matching(pattern)
        return [c for c in columns if not np.any(np.nan_to_num(run.first([run.names[c]])) % 1)]

    def matching(pattern: str) -> list[int]:
        return [
            column
            for column, name in enumerate(run.names)
            if re.fullmatch(pattern, folded(name)) and name not in run.bookkeeping
        ]

    def take(columns: list[int], role: str, argument: str) -> int:
        names = [run.names[column] for column in columns]
        if len(names) > 1:
            raise GaussPostError(
                f"any of {listed(names)} could hold {role}; name one with {option(argument)}"
            )
        notes.add(f"took {role} from the column {names[0]}")
        return columns[0]

    weights, log_weights = matching(_WEIGHT), matching(_LOG_WEIGHT)
    if options.weights is None and run.weights is None:
        if weights:
            run.weights = Formula.linear(take(weights, "the weights", "weights"))
        elif log_weights:
            run.weights = Formula([take(log_weights, "the log weights", "weights")], from_log)
    plus, minus = matching(_LOG_POST), matching(f"(minus|neg){_LOG_POST}")
    like, prior = matching(LOG_LIKE), matching(LOG_PRIOR)
    if options.log_post is None and run.log_post is None:
        if plus or minus:
            column = take(plus or minus, "ln P" if plus else "-ln P", "log_post")
            run.log_post = Formula.linear(column, 1.0 if plus else -1.0)
            run.state(log_post_lacks=UNKNOWN_NORMALISATION)
        elif len(like) == len(prior) == 1:
            run.log_post = Formula(like + prior, np.add)
            notes.add(f"took ln P as {run.names[like[0]]} + {run.names[prior[0]]}")
        elif like:
            missing = (
                f"{run.names[like[0]]} is not known to include the prior; pass ln(likelihood × "
                "prior) as log_post"
            )
            run.state(log_post_missing=missing)
    named = [v.lstrip("-") for v in (options.weights, options.log_post) if isinstance(v, str)]
    with_unit = [c for c, name in enumerate(run.names) if re.match(r"(?i)weights?\s*\(", name)]
    for column in {*matching(_DOUBTFUL), *with_unit} - {*weights}:
        if run.names[column] not in named:
            run.doubtful.add(run.names[column])
    chain = counters(_CHAIN)
    own = plus + minus + chain + counters(_COUNTER) + matching(_IGNORED)
    own += [c for c, name in enumerate(run.names) if re.fullmatch(_SAMPLERS_OWN, name)]
    own += [] if options.weights is False else weights + log_weights
    used = [column for f in (run.weights, run.log_post) if f for column in f.columns]
    if spare := [
        run.names[c]
        for c in sorted(set(own))
        if c not in used + chain and run.names[c] not in named
    ]:
        notes.add(f"took {listed(spare)} not to be among the parameters")
    if chain and not run.step_major:
        _split_by(run, chain)
    run.bookkeeping |= {run.names[column] for column in own}


def _split_by(run: Run, labels: list[int]) -> None:
    """Gather the rows of each chain, in their order, however the chains are interleaved."""
    whole = run.load

    def load(columns: list[int]) -> list[Columns]:
        chains: list[Columns] = []
        for table in whole(columns + labels):
            keys = np.nan_to_num(np.stack(table[len(columns) :]), nan=-1)
            order = np.lexsort(keys)
            starts = np.flatnonzero(np.diff(keys[:, order]).any(axis=0)) + 1
            if len(starts) >= len(order) / 2:  # not labels after all
                order, starts = np.arange(len(order)), starts[:0]
            run.regrouped = None if chains else order
            for rows in np.split(order, starts):
                stride = int(rows[1] - rows[0]) if len(rows) > 1 else 1
                regular = len(rows) and (np.diff(rows) == stride).all()
                pick = slice(rows[0], rows[-1] + 1, stride) if regular else rows
                chains.append([column[pick] for column in table[: len(columns)]])
        return chains

    run.load = load
