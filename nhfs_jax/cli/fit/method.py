"""How to fit, as the options say."""

import argparse
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np

import nhfs_jax as nhfs
from nhfs_jax.cli.fit.batch import Batch, SampleBatch
from nhfs_jax.cli.fit.even_batch import EvenBatch
from nhfs_jax.cli.fit.uneven_batch import UnevenBatch
from nhfs_jax.files import InputError, limits
from nhfs_jax.model.data import Data
from nhfs_jax.verbs.known import hold_of_known
from nhfs_jax.verbs.request import Request
from nhfs_jax.verbs.standard_errors import errors_holding

_DEFAULT_MAX_TERMS, _BESIDE_KNOWN = 8, 4
Outcome = tuple[nhfs.Fit, nhfs.StandardErrors, Any]  # with the mask, if outliers were sought


@dataclass(frozen=True)
class Method:
    max_terms: int
    num_terms: int | None
    noise: float | None
    exact: bool
    refine: bool
    tol: float | None
    damped: bool
    shared: bool
    offset: bool
    white: bool
    robust: bool
    known: tuple[float, ...] | None
    band: tuple[float, float] | None
    band_is_default: bool = False

    @classmethod
    def from_options(cls, args: argparse.Namespace) -> "Method":
        if args.exact and (args.terms is not None or args.noise is not None):
            raise InputError("--terms and --noise are for measured data; leave out --exact")
        if not args.exact and (args.refine or args.tol is not None):
            raise InputError("--refine and --tol go with --exact; other fits are always refined")
        if args.exact and (args.coloured or args.robust):
            raise InputError("--coloured and --robust are for measured data; leave out --exact")
        if args.exact and (args.sigma or args.known or args.band):
            raise InputError("--sigma, --known and --band are for measured data; leave out --exact")
        if args.coloured and args.noise is not None:
            raise InputError("--noise is the one level of white noise; leave it out, or --coloured")
        if args.robust and args.period is not None:
            raise InputError("--robust is for samples, not Fourier coefficients; leave it out")
        known = len(args.known or ())
        max_terms = args.max_terms or max(
            _DEFAULT_MAX_TERMS, args.terms or 0, known + _BESIDE_KNOWN
        )
        for option, count in (("--terms", args.terms), ("--max-terms", max_terms)):
            if count is not None and count < known:
                raise InputError(f"{option} counts the {known} --known tones too; raise it")
        if (args.terms or 0) > max_terms:
            raise InputError(
                f"--terms {args.terms} is above --max-terms {max_terms}; give only one"
            )
        limits.check_terms(max_terms)
        return cls(
            max_terms=max_terms,
            num_terms=args.terms,
            noise=args.noise,
            exact=args.exact,
            refine=args.refine,
            tol=args.tol,
            damped=args.damped,
            shared=args.shared,
            offset=not args.no_offset,
            white=not args.coloured,
            robust=args.robust,
            known=args.known,
            band=args.band and tuple(args.band),
        )

    def suited_to(self, batch: Batch) -> "Method":
        """With the band that the batch needs, or an error if it cannot be fitted so."""
        limits.check_fit(len(batch), batch.length, self.max_terms)
        if self.exact and isinstance(batch, SampleBatch) and batch.missing.any():
            name = batch.name(int(np.argmax(batch.missing > 0)))
            raise InputError(
                f"--exact needs every sample, but '{name}' has gaps; leave out --exact"
            )
        if self.band and isinstance(batch, EvenBatch):  # The library's remedy is not an option.
            nyquist = 0.5 / batch.recording.step
            if self.band[0] > nyquist or self.band[1] < -nyquist:
                raise InputError(f"--band lies beyond the Nyquist frequency {nyquist:g}; lower it")
        for name in ("band", "known"):
            if (value := getattr(self, name)) is not None:
                self._check_option(batch, name, value)
        if isinstance(batch, UnevenBatch) and self.band is None:
            return replace(self, band=batch.default_band(), band_is_default=True)
        return self

    def _check_option(self, batch: Batch, name: str, value: Any) -> None:
        data = batch.data(np.array([0]))
        if isinstance(data, nhfs.Series):  # as long as any fit can be
            data = nhfs.Series(np.zeros(2, data.values.dtype), [0, batch.span])
        try:
            Request.checked(data, self.max_terms, damped=self.damped, **{name: value})
        except ValueError as error:
            raise InputError(f"--{name}: {error}") from None

    def fit(self, data: Data) -> nhfs.Fit:
        model = self.damped, self.shared, self.offset
        if not self.exact:
            arguments: Any = data, self.max_terms, self.num_terms, self.noise, *model, self.white
            arguments += self.known, self.band
            if self.band_is_default:  # nobody has asked to lose a term just beyond it
                return Request.checked(*arguments).all_terms()
            return nhfs.estimate(*arguments)
        fit = nhfs.reconstruct(data, self.max_terms, self.tol, *model)
        if not self.refine:
            return fit
        # Refinement cannot see that terms are lacking, so the first failure stands.
        refined = nhfs.refine(fit.signal, data, shared=self.shared, offset=self.offset)
        verdicts = (refined.status, fit.status), (refined.doubts, fit.doubts)
        status, doubts = (jnp.where(fit.doubts == 0, *pair) for pair in verdicts)
        return replace(refined, status=status, doubts=doubts)

    def outcome(self, data: Data) -> Outcome:
        mask = None
        model = {name: getattr(self, name) for name in ("shared", "offset", "white", "band")}
        if self.robust and isinstance(data, nhfs.Samples | nhfs.Series):
            terms = {"max_terms": self.max_terms, "damped": self.damped, "known": self.known}
            data = nhfs.without_outliers(data, **terms, **model)  # type: ignore[arg-type, type-var]
            mask = data.mask
        fit = self.fit(data)
        hold = hold_of_known(fit.signal, self.known)
        return fit, errors_holding(hold, fit.signal, data, self.noise, **model), mask
