"""A VAR with instruments that stay outside it (Montiel Olea, Stock & Watson 2021).

It is written as a VAR of all the columns, in which the instruments neither have lags nor enter as
lags. Their innovations are themselves, less the deterministic terms and any controls. So every
target and every resampling scheme treats them as it does the residuals.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mcstudy.estimators import regression
from mcstudy.estimators.batches import Batch, Series
from mcstudy.estimators.controls import net_of
from mcstudy.estimators.fits import Fits
from mcstudy.estimators.var.least_squares import LeastSquares, VARForm, split
from mcstudy.kernels.jit import Array, aligned


def others(k: int, instruments: tuple[int, ...]) -> list[int]:
    return [i for i in range(k) if i not in instruments]


@dataclass(frozen=True, eq=False)
class ProxyEstimator:
    """`inner` fits the VAR of the other columns. Every covariance is divided by n."""

    inner: LeastSquares
    instruments: tuple[int, ...]

    @cached_property
    def form(self) -> VARForm:
        return VARForm(self.inner.form.k + len(self.instruments))

    @cached_property
    def _inside(self) -> list[int]:
        return others(self.form.k, self.instruments)

    @cached_property
    def _places(self) -> tuple[Array, Array]:
        """Where the inner VAR's parameters, and then the residuals' covariances with the instruments
        (instrument, variable), lie among all the parameters."""
        k, inside = self.form.k, self._inside
        slopes, cov = (x[..., 0] for x in split(np.arange(self._size)[:, None], k))
        own = slopes.reshape(k, -1, k)[inside][..., inside], cov[np.ix_(inside, inside)]
        return np.concatenate([x.ravel() for x in own]), cov[np.ix_(inside, self.instruments)].T

    @property
    def _size(self) -> int:
        return self.form.k**2 * (self.inner.lags + 1)

    def innovations(self, series: Array) -> Array:
        """Those of the instruments (n, instruments, B), from all the `series` (T, K, B)."""
        z = series[self.inner.lags :, list(self.instruments)]
        terms = max(self.inner.terms, 1)
        z = regression.detrended(z, terms).swapaxes(0, 1)
        return net_of(self.inner.controls, z, terms).swapaxes(0, 1)

    def joined(self, params: Array, series: Array) -> Array:
        """All the parameters, from those of the inner VAR on these `series`."""
        y, z, lags = series[:, self._inside], self.innovations(series), self.inner.lags
        slopes = split(params, len(self._inside))[0]
        now, *past = (
            np.einsum("tib,tjb->ijb", one, z) for one in (y[lags:], *regression.lagged(y, lags))
        )
        # The innovations are orthogonal to the terms and the controls, which therefore drop out.
        cross = (now - np.einsum("imb,mjb->ijb", slopes, np.concatenate(past))) / len(z)
        out = np.zeros((self._size, params.shape[1]))
        out[self._places[0]] = params
        cov = split(out, self.form.k)[1]
        cov[np.ix_(self._inside, self.instruments)] = cross
        cov[np.ix_(self.instruments, self._inside)] = cross.swapaxes(0, 1)
        cov[np.ix_(self.instruments, self.instruments)] = np.einsum("tib,tjb->ijb", z, z) / len(z)
        useless = ~(np.isfinite(params[-1]) & (np.abs(z).max(axis=0) > 0).all(axis=0))
        out[:, useless] = np.nan
        return out

    def fit(self, batch: Batch, variance: str | None = None) -> Fits:
        assert isinstance(batch, Series)
        inside = aligned(len(batch.y), len(self._inside), batch.y.shape[2])
        inside[:] = batch.y[:, self._inside]
        params = self.joined(self.inner.fit(Series(inside)).params, batch.y)
        return Fits(params, self.form, None if variance is None else self._root(batch.y))

    def finish(self, fits: Fits) -> Fits:
        inner = self.inner.finish(Fits(fits.params[self._places[0]], self.inner.form))
        return replace(fits, notes=fits.notes | inner.notes)

    def _root(self, series: Array) -> Array:
        """From each row's influence, with no lags and no degrees-of-freedom factor.

        A row's influence on the covariance of a residual with an instrument is that residual times
        the instrument's own residual on the VAR's regressors, less their mean. The residuals' own
        covariance has the same form.
        """
        lags, terms, k, inside = self.inner.lags, self.inner.terms, self.form.k, len(self._inside)
        y, z = regression.detrended(series[:, self._inside], terms), self.innovations(series)
        rows = regression.stack(terms, *regression.lagged(y, lags), y[lags:], z)
        rows = net_of(self.inner.controls, rows, terms)
        _, scores, residuals = regression.influence(rows, k, terms, residuals=True)
        products = residuals[:, None] * residuals[:inside]
        products = (products - products.mean(axis=2, keepdims=True)) / len(z)
        parts = [x.reshape(-1, *x.shape[2:]) for x in (scores[:inside], products)]
        influence = np.concatenate(parts)
        if influence.shape[2] > 1:
            influence = regression.compressed(influence)
        elif len(z) > len(influence):  # the sample's own, more carefully
            upper = np.linalg.qr(np.nan_to_num(influence).T, mode="r")
            influence = np.asarray(upper).T
        root = np.zeros((self._size, *influence.shape[1:]))
        root[[*self._places[0], *self._places[1].ravel()]] = influence
        return root


def first_stage(y: Array, scale: int, instrument: int, controls: Array, terms: int) -> float:
    """The robust Wald statistic for the instrument's effect on the scale, given the controls.

    `controls` (n, m) go with the last n rows of `y`. Below about 10 an instrument counts as weak
    (Montiel Olea, Stock & Watson 2021).
    """
    pair = regression.detrended(y[len(y) - len(controls) :, [scale, instrument]], terms)
    if controls.size:
        basis = np.linalg.qr(regression.detrended(controls, terms))[0]
        pair = pair - basis @ (basis.T @ pair)
    products = pair[:, 0] * pair[:, 1]
    return float(len(products) * products.mean() ** 2 / products.var())
