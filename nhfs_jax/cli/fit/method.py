"""How to fit, as the options say."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import nhfs_jax as nhfs
from nhfs_jax.cli.fit.batch import Batch, SampleBatch
from nhfs_jax.cli.fit.even_batch import EvenBatch
from nhfs_jax.cli.fit.uneven_batch import UnevenBatch
from nhfs_jax.files import InputError, limits
from nhfs_jax.model.data import Data
from nhfs_jax.verbs.harmonics import search_for
from nhfs_jax.verbs.request import Request
from nhfs_jax.verbs.task import Task

_DEFAULT_MAX_TERMS, _BESIDE_KNOWN = 8, 4
_NOT_WITH_HARMONICS = (
    *("exact", "terms", "max_terms", "known", "damped", "shared", "no_offset", "coloured"),
)
Outcome = tuple[nhfs.Fit, nhfs.StandardErrors, Any]  # with the mask, if outliers were sought


@dataclass(frozen=True, kw_only=True)
class Method(Request):
    """With the verbs that are to serve it."""

    exact: bool
    refine: bool
    robust: bool
    harmonics: int | None = None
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
        for name in _NOT_WITH_HARMONICS if args.harmonics else ():
            if (given := getattr(args, name)) is not None and given is not False:
                option = name.replace("_", "-")
                raise InputError(f"--harmonics sets its own terms; leave it out, or --{option}")
        known = len(args.known or ())
        max_terms = args.max_terms or max(
            _DEFAULT_MAX_TERMS, args.terms or 0, (args.harmonics or known) + _BESIDE_KNOWN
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
            harmonics=args.harmonics,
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
        if self.harmonics:
            self._check_option(batch, "harmonics", self.harmonics)
        elif isinstance(batch, UnevenBatch) and self.band is None:
            return replace(self, band=batch.default_band(), band_is_default=True)
        return self

    def _check_option(self, batch: Batch, name: str, value: Any) -> None:
        data = batch.data(np.array([0]))
        if isinstance(data, nhfs.Series):  # as long as any fit can be
            data = nhfs.Series(np.zeros(2, data.values.dtype), [0, batch.span])
        try:
            if name == "harmonics":
                search_for(data, value, self.band)
            else:
                Task.of(
                    Request(max_terms=self.max_terms, damped=self.damped, **{name: value}), data
                )
        except ValueError as error:
            raise InputError(f"--{name}: {error}") from None

    def _by(self, verb: Callable[..., Any], *arguments: Any) -> Any:
        return verb(*arguments, **self.keywords(verb))

    def fit(self, data: Data) -> nhfs.Fit:
        if self.band_is_default and not self.exact:  # nobody has asked to lose a term beyond it
            return Task.of(self, data).all_terms()
        fit = self._by(nhfs.reconstruct if self.exact else nhfs.estimate, data)
        if not self.refine:
            return fit
        # Refinement cannot see that terms are lacking, so the first failure stands.
        refined = self._by(nhfs.refine, fit.signal, data)
        verdicts = (refined.status, fit.status), (refined.doubts, fit.doubts)
        status, doubts = (jnp.where(fit.doubts == 0, *pair) for pair in verdicts)
        return replace(refined, status=status, doubts=doubts)

    def outcome(self, data: Data) -> Outcome:
        if self.robust:  # a band for the fundamental does not hold its multiples
            data = (replace(self, band=None) if self.harmonics else self)._by(
                nhfs.without_outliers, data
            )
        if self.harmonics:
            fit, errors = _as_terms(nhfs.harmonics(data, self.harmonics, self.band, self.noise))
        else:
            fit = self.fit(data)
            errors = self._by(nhfs.standard_errors, fit.signal, data)
        return fit, errors, data.mask if self.robust else None


def _as_terms(result: nhfs.ModelFit) -> tuple[nhfs.Fit, nhfs.StandardErrors]:
    """Harmonics as a fit with a term for each multiple."""
    found: Any = jax.device_get(result)
    signal, errors = found.signal, found.errors
    orders = np.arange(1, signal.frequency.shape[-1] + 1, dtype=signal.frequency.dtype)
    count: Any = np.where(np.isnan(found.residual), 0, len(orders)).astype(np.int32)
    kind = np.broadcast_to(np.sign(count)[..., None] * np.int32(nhfs.Kind.COS), signal.phase.shape)
    frequency = errors["frequency"][..., None] * orders
    return (
        nhfs.Fit(signal.replacing(kind=kind), count, found.status, found.residual, found.doubts),
        nhfs.StandardErrors(errors["amplitude"], frequency, errors["phase"], errors["offset"]),
    )
