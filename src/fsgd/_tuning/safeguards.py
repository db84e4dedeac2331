"""Kernel terms that the tuning rows cannot ask for, and that honest intervals need."""

from collections.abc import Iterator, Sequence

from fsgd._tuning.form import Form, Term
from fsgd._tuning.recipe import Summand
from fsgd.kernels._base import Constant
from fsgd.kernels._levels import NewLevel

_LONG = 16.0
_DRIFT_LENGTH = 1.0  # in spreads of the rows so far
_DRIFT_AMPLITUDE = 8.0  # in variances of y


def summands(form: Form, variance: float, drifting: Sequence[int]) -> Iterator[Summand]:
    """The form's terms, and the safeguards. `variance` is that of y, in noise variances."""
    terms = list(form.terms)
    smooth = [term for term in terms if not form.is_levels(term)]
    faint = sum(term.amplitude for term in smooth) < variance / 2
    for term in smooth:
        if any(j in drifting for j in term.features):
            # The rows to come lie where the curve has not been seen, and may do anything.
            lengths = tuple(
                _DRIFT_LENGTH if j in drifting else length
                for j, length in zip(term.features, term.length_scales, strict=True)
            )
            terms.append(Term(term.features, lengths, _DRIFT_AMPLITUDE * variance))
        elif faint:
            # A curve that is flat over the data need not be flat far from them.
            lengths = (_LONG,) * len(term.features)
            terms.append(Term(term.features, lengths, variance / len(smooth)))
    for term in terms:
        shape = form.shape(term)
        yield term.amplitude * shape, shape.columns or ()
    for j, scale in enumerate(form.scales.features):
        if scale.coded:
            yield variance * NewLevel(first=scale.n_levels, columns=(j,)), (j,)
    yield Constant(4 * variance), ()  # the mean of y is an estimate too
