"""Titsias's bound on the marginal likelihood at given landmarks, with its gradient."""

import numpy as np

from fsgd._numerics.triangular import lower_factor, solve_lower
from fsgd._tuning.form import Form, Term
from fsgd._tuning.spectrum import Sample
from fsgd._types import Floats


def bound(form: Form, sample: Sample, landmarks: Floats, n_threads: int) -> tuple[float, Floats]:
    """Minus the bound on the log likelihood, and its gradient in the log parameters.

    With A = L^-1 K(Z, X) sqrt(w) and A_c its centred rows, B = I + A_c A_c' and c = B^-1 A_c y,
    twice the cost is n log(y'y - c'B c) + log det B + sum of w K(x, x) - trace(A A').
    """
    U, weights, root = sample.X, sample.weights, np.sqrt(sample.weights)
    kernel, identity = form.kernel(), np.eye(len(landmarks))
    amplitude = sum(term.amplitude for term in form.terms)
    inner = kernel._matrix(landmarks, landmarks) + 1e-11 * amplitude * identity
    inverse = solve_lower(lower_factor(inner), identity)
    A = inverse @ (kernel._matrix(landmarks, U, n_threads) * root)
    unit = root / np.sqrt(weights.sum())
    along = A @ unit
    y = sample.y * root - unit * (unit @ (sample.y * root))
    gram = A @ A.T
    whitener = lower_factor(identity + gram - np.outer(along, along))
    half = solve_lower(whitener, identity)
    covariance = half.T @ half  # B^-1
    c = covariance @ (A @ y)
    residuals = y - c @ A + (c @ along) * unit
    squares = residuals @ residuals + c @ c + 1e-18 * (y @ y)
    assumed = max(squares, sample.n_free * sample.least_variance)
    cost = sample.n_free * (np.log(assumed) + squares / assumed - 1)
    cost += 2 * np.log(whitener.diagonal()).sum()
    cost += amplitude * weights.sum() - np.trace(gram)

    # The gradients in K(Z, X) and in K(Z, Z).
    ratio, back = sample.n_free / assumed, inverse.T
    outer = (back @ (covariance - identity)) @ A
    outer -= (back @ np.column_stack([ratio * c, covariance @ along])) @ np.stack([residuals, unit])
    outer *= root
    inner = back @ (ratio * np.outer(c, c) + covariance - identity + gram) @ inverse / 2
    slopes = [
        _term_slopes(form, term, landmarks, U, outer, n_threads)
        + _term_slopes(form, term, landmarks, landmarks, inner, 1)
        + np.eye(1, 1 + len(term.features))[0] * term.amplitude * weights.sum() / 2
        for term in form.terms
    ]
    return float(cost) / 2, np.concatenate(slopes)


def _term_slopes(
    form: Form, term: Term, Z: Floats, U: Floats, slope: Floats, n_threads: int
) -> Floats:
    """From a gradient in K(Z, U) to that in the term's log amplitude and log length scales."""
    shape = form.shape(term)
    result = [np.einsum("ki,ki->", slope, shape._matrix(Z, U, n_threads))]
    # d k / d log(length) = -k'(t) / t times the squared, scaled gap along that feature.
    falls = slope * shape._fall(Z, U, n_threads)
    by_landmark, by_row = falls.sum(axis=1), falls.sum(axis=0)
    for feature, length in zip(term.features, term.length_scales, strict=True):
        z, u = (np.clip(part[:, form.scales.columns(feature)], -1e5, 1e5) for part in (Z, U))
        if form.scales.features[feature].coded:
            gaps = falls.sum(where=z != u.T)
        else:
            gaps = np.sum(by_landmark @ z**2 + by_row @ u**2) - 2 * np.sum(z * (falls @ u))
        result.append(2 * form.nu * gaps / length**2)
    return term.amplitude * np.array(result)
