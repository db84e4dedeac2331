"""Length scales and amplitudes for several features or terms, by gradient descent.

The descent goes in rounds, each with more rows and with landmarks chosen afresh.
"""

from dataclasses import replace

import numpy as np

from fsgd._tuning.bound import bound
from fsgd._tuning.form import Form, Term
from fsgd._tuning.landmarks import low_rank
from fsgd._tuning.spectrum import MAX_AMPLITUDE, Amplitude, Flexibility, Sample, best_amplitude
from fsgd._types import Floats

_ROUNDS = ((1000, 128, 25), (4096, 256, 20))  # rows, rank, iterations
_FULL_WORK = 2e9  # rows times rank squared, in the last fit of the amplitude
_LOG_LENGTHS = (np.log(1 / 512), np.log(4096))
_TERM_FREEDOM = 2.5  # no term of a sum is declared flat
_PRICE = 2.0  # in log likelihood, of a further curve: its two parameters
_MOST_CURVES, _DROPPED = 24, 100.0


def search_many(
    form: Form, sample: Sample, prior: Flexibility, n_threads: int
) -> tuple[Form, Amplitude]:
    first = _head(sample, _ROUNDS[0][0])
    forms = [_isotropic(form, first, prior, n_threads)]
    scales = form.scales
    for j, scale in enumerate(scales.features):
        scales = scales.changed(j, scale.for_long_tails(sample.X[:, j]) or scale)
    if scales != form.scales:
        forms.append(_isotropic(replace(form, scales=scales), first, prior, n_threads))
    # With few rows for each parameter, the likelihood would fit them to the noise.
    if len(sample.y) >= 10 + 2 * len(_parameters(form)):
        for n_rows, rank, iterations in _ROUNDS:
            part = _head(sample, n_rows)
            scored = [_descend(each, part, rank, iterations, n_threads) for each in forms]
            best, cost = min(scored, key=lambda pair: pair[1])
            if n_rows == _ROUNDS[0][0] and (sums := _with_main_effects(best, part)) is not None:
                other, other_cost = _descend(sums, part, rank, iterations, n_threads)
                best = (
                    other
                    if other_cost + _PRICE * (len(other.terms) - len(best.terms)) < cost
                    else best
                )
            forms = [best]
    return refit(_kept_alive(forms[0], sample), sample, prior, n_threads)


def _with_main_effects(form: Form, sample: Sample) -> Form | None:
    """A joint term of many features, beside a curve of each. Few rows can show a sum of curves."""
    joint = form.terms[0]
    smooth = [j for j in joint.features if not form.scales.features[j].coded]
    if len(smooth) < 3 or len(smooth) > _MOST_CURVES or len(sample.y) < 15 * len(smooth):
        return None
    # A feature that the joint term has all but dropped would only add noise.
    lengths = dict(zip(joint.features, joint.length_scales, strict=True))
    shortest = min(lengths[j] for j in smooth)
    used = [j for j in smooth if lengths[j] < _DROPPED * shortest]
    share = joint.amplitude / len(used)
    curves = [Term((j,), (1.0,), share / 4) for j in used]
    return replace(
        form, terms=(replace(joint, amplitude=joint.amplitude / 4), *form.terms[1:], *curves)
    )


def refit(
    form: Form, sample: Sample, prior: Flexibility, n_threads: int, rank: int | None = None
) -> tuple[Form, Amplitude]:
    """The best multiple of the form's kernel."""
    rank = rank or affordable_rank(len(sample.y))
    tolerance = 0.3 / (sample.weights.mean() * len(sample.y))
    basis = low_rank(form.kernel(), form.scales(sample.X), tolerance, rank, n_threads)
    fit = best_amplitude(basis, sample, prior)
    return form.amplified(fit.value), fit


def affordable_rank(n_rows: int) -> int:
    return min(int(np.sqrt(_FULL_WORK / n_rows)), 800)


def _head(sample: Sample, n: int) -> Sample:
    share = min(n / len(sample.y), 1)
    X, y, weights = sample.X[:n], sample.y[:n], sample.weights[:n]
    return sample._replace(X=X, y=y, weights=weights, n_free=sample.n_free * share)


def _isotropic(form: Form, sample: Sample, prior: Flexibility, n_threads: int) -> Form:
    terms = tuple(
        term
        if form.is_levels(term)
        else Term(term.features, (len(term.features) ** 0.5,) * len(term.features))
        for term in form.terms
    )
    form = replace(form, terms=terms).amplified(1e3)
    prior = prior._replace(least=max(prior.least, min(2.0 * len(terms), prior.most)))
    fits = [refit(form.stretched(by), sample, prior, n_threads, 128) for by in (2, 0.5, 0.125)]
    return max(fits, key=lambda pair: round(pair[1].score, 3))[0]


def _parameters(form: Form) -> Floats:
    return np.log([value for t in form.terms for value in (t.amplitude, *t.length_scales)])


def _with_parameters(form: Form, parameters: Floats) -> Form:
    values = iter(np.exp(parameters).tolist())
    terms = []
    for term in form.terms:
        amplitude = next(values)
        terms.append(Term(term.features, tuple(next(values) for _ in term.features), amplitude))
    return replace(form, terms=tuple(terms))


def _descend(
    form: Form, sample: Sample, rank: int, iterations: int, n_threads: int
) -> tuple[Form, float]:
    from scipy.optimize import minimize  # slow to import

    sample = sample._replace(X=form.scales(sample.X))
    rank = max(rank, min(rank // 20 * len(form.terms), 3 * rank))
    tolerance = 0.03 / sample.weights.sum()
    landmarks = low_rank(form.kernel(), sample.X, tolerance, rank, n_threads).landmarks
    start = _parameters(form)
    bounds = []
    for term in form.terms:
        fixed = (np.log(term.length_scales[0]),) * 2
        bounds.append((np.log(1e-7), np.log(MAX_AMPLITUDE / 100)))
        bounds += [fixed if form.is_levels(term) else _LOG_LENGTHS] * len(term.features)

    def objective(moved: Floats) -> tuple[float, Floats]:
        cost, slope = bound(_with_parameters(form, start + moved), sample, landmarks, n_threads)
        # A weak pull keeps parameters that the rows say nothing about from wandering.
        return cost + 0.02 * float(moved @ moved), slope + 0.04 * moved

    # L-BFGS-B's first step is as long as the gradient, so the cost is scaled to make that 1.
    first_cost, first_slope = objective(0 * start)
    unit = max(float(np.linalg.norm(first_slope)), 1.0)

    def scaled(moved: Floats) -> tuple[float, Floats]:
        cost, slope = objective(moved) if moved.any() else (first_cost, first_slope)
        return (cost - first_cost) / unit, slope / unit

    ftol = 0.02 / max(unit, 100)
    result = minimize(
        scaled, 0 * start, jac=True, method="L-BFGS-B", bounds=np.array(bounds) - start[:, None],
        options={"maxiter": iterations, "maxfun": 2 * iterations, "ftol": ftol},
    )  # fmt: skip
    # Rounded, so that rounding error in the data does not reach the kernel.
    found = np.round(8 * (start + result.x)) / 8
    return _with_parameters(form, found), first_cost + unit * result.fun


def _kept_alive(form: Form, sample: Sample) -> Form:
    """Leave every feature and term enough room to show an effect that the rows only hint at."""
    total, part = sample.weights.sum(), _head(sample, 512)
    points, terms = form.scales(part.X), []
    for term in form.terms:
        if not form.is_levels(term):
            # At this length scale, a feature keeps about a third of a degree of freedom.
            longest = max(np.sqrt(term.amplitude * total) / 2, 2.0)
            term = replace(term, length_scales=tuple(min(s, longest) for s in term.length_scales))
        if len(form.terms) > 1:
            features = low_rank(form.shape(term), points, 1e-9, 48).features
            values = np.linalg.eigvalsh(np.atleast_2d(np.cov(features, bias=True))) * total
            amplitudes = term.amplitude * 2.0 ** np.arange(0, 30, 0.5)
            signal = np.outer(amplitudes, np.maximum(values, 0))
            freedom = (signal / (1 + signal)).sum(axis=1)
            wanted = min(_TERM_FREEDOM, 0.8 * freedom[-1], 0.3 * sample.n_free / len(form.terms))
            term = replace(term, amplitude=float(amplitudes[np.argmax(freedom >= wanted)]))
        terms.append(term)
    return replace(form, terms=tuple(terms))
