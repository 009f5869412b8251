"""The flags that give a controller's terms, and settings typed in those terms.

With none of the flags, the terms are the ideal form in the model's units.
"""

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

from ctrldesign.cli.flag_groups import flag_group, option
from ctrldesign.controllers.terms_vendors import VENDORS
from identification.errors import Refusal

if TYPE_CHECKING:
    from ctrldesign.controllers.cascade import Cascade
    from ctrldesign.controllers.pid import PID
    from ctrldesign.controllers.terms import Terms
    from identification.models.process import Process


class ActsOn(StrEnum):
    error = "error"
    measurement = "measurement"


TERMS_HEADING = "Your controller's terms"
_EXAMPLE = '"kc=2 ti=120 td=15 action=reverse"'
Current = Annotated[
    str | None,
    option("SETTINGS", f"Today's settings, in the same terms: {_EXAMPLE}. Default: the log's."),
]


@dataclass(frozen=True)
class _TermsOptions:
    vendor: Annotated[str | None, option("NAME", f"A preset: {', '.join(VENDORS)}.")] = None
    form: Annotated[str | None, option("FORM", "ideal (the default), series or parallel.")] = None
    band: Annotated[bool, option(None, "Proportional band in place of gain.", "--band")] = False
    integral_unit: Annotated[
        str | None, option("UNIT", "s, min, h, repeats/s or repeats/min. Default: the model's.")
    ] = None
    derivative_unit: Annotated[
        str | None, option("UNIT", "s, min or h. Default: as the integral.")
    ] = None
    filter_ratio: Annotated[
        float | None, option("RATIO", "tf/td, if the controller fixes it; 0 for no filter.")
    ] = None
    filter_as_ratio: Annotated[
        bool, option(None, "The filter is set as tf/td.", "--filter-as-ratio")
    ] = False
    proportional_on: Annotated[
        ActsOn | None, option(None, "If the controller has no setpoint weight.")
    ] = None
    derivative_on: Annotated[ActsOn | None, option(None, "Likewise for the derivative.")] = None
    output_span: Annotated[
        str | None, option("SPAN", "Of the valve, in the model's unit: 100, or LOW:HIGH.")
    ] = None

    def _terms(self, measurement: str | None, output: str | None, inner: bool = False) -> "Terms":
        from ctrldesign.controllers.terms import Terms

        spans: dict[str, Any] = {
            "measurement_span": _span(measurement),
            "output_span": _span(output),
        }
        described = ("form", "band", "integral_unit", "derivative_unit", "filter_as_ratio")
        given = {name: getattr(self, name) for name in described if getattr(self, name)}
        if self.filter_ratio is not None:
            given["filter_ratio"] = self.filter_ratio
        if self.vendor is None:
            terms = Terms(**given | spans)
        elif given:
            raise Refusal(
                f"--vendor already settles what --{next(iter(given)).replace('_', '-')} says.",
                "Leave out one of the two.",
            )
        else:
            terms = Terms.preset(self.vendor, **spans)
            if inner and terms.product.as_inner:
                terms = Terms.preset(terms.product.as_inner, **spans)
        switches: dict[str, Any] = {}
        for name, acts_on in (
            ("setpoint_weights", self.proportional_on),
            ("derivative_weights", self.derivative_on),
        ):
            if acts_on is not None:
                switches[name] = (int(acts_on == ActsOn.error),)
                if switches[name][0] not in (getattr(terms, name) or (0, 1)):
                    raise Refusal(
                        f"In the {terms.product.title}, that term cannot act on the {acts_on}.",
                        "Leave out --proportional-on and --derivative-on.",
                    )
        return dataclasses.replace(terms, **switches)


@dataclass(frozen=True)
class LoopTermsOptions(_TermsOptions):
    """The terms of a single loop's controller."""

    measurement_span: Annotated[
        str | None, option("SPAN", "Of the measurement. With spans, the gain is in % per %.")
    ] = None

    def terms(self) -> "Terms":
        return self._terms(self.measurement_span, self.output_span)


@dataclass(frozen=True)
class CascadeTermsOptions(_TermsOptions):
    """The terms of a cascade's two controllers, and their settings today."""

    inner_span: Annotated[
        str | None, option("SPAN", "Of the inner measurement, and so of the outer output.")
    ] = None
    outer_span: Annotated[str | None, option("SPAN", "Of the outer measurement.")] = None
    current_inner: Current = None
    current_outer: Current = None

    def terms(self) -> "tuple[Terms, Terms]":
        """Of the inner controller, then of the outer one."""
        spans = {"--output-span": self.output_span, "--inner-span": self.inner_span}
        if self.vendor not in VENDORS or not VENDORS[self.vendor].gain_per_unit:
            spans["--outer-span"] = self.outer_span
        missing = [flag for flag, span in spans.items() if span is None]
        if missing and (self.band or self.vendor in VENDORS or len(missing) < len(spans)):
            raise Refusal(
                "The gains are in percent of span, and not every span is given.",
                f"Add {' and '.join(missing)}: the ranges set in the controllers, in the models' "
                "units. A valve logged in percent has an --output-span of 100.",
            )
        return (
            self._terms(self.inner_span, self.output_span, inner=True),
            self._terms(self.outer_span, self.inner_span),
        )

    def current(
        self,
        inner: "Process",
        outer: "Process",
        parallel: bool = False,
        scans: tuple[float, float] = (0.0, 0.0),
    ) -> "Cascade | None":
        """Today's cascade, if it was given. `scans` are the inner and outer scan times."""
        from ctrldesign.controllers.cascade import Cascade
        from identification.models.process import shared_time_unit

        if self.current_inner is None and self.current_outer is None:
            return None
        if self.current_inner is None or self.current_outer is None:
            raise Refusal(
                "Today's settings are given for only one of the two loops.",
                "Give both --current-inner and --current-outer.",
            )
        unit, (first, second) = shared_time_unit(inner, outer), self.terms()
        outer_sense = _sense(outer) * (_sense(inner) if parallel else 1)
        return Cascade(
            _read(_parsed(self.current_inner), first, unit, _sense(inner), scans[0]),
            _read(_parsed(self.current_outer), second, unit, outer_sense, scans[1]),
        )


@dataclass(frozen=True)
class TypedSettings:
    """Settings given flag by flag. Those that the terms do not have are refused."""

    kc: Annotated[
        float | None, option("K", "Gain; signed, unless spans are given.", "--kc", "--kp")
    ] = None
    ti: Annotated[float | None, option("T", "Integral time. Default: no integral.")] = None
    td: Annotated[float | None, option("T", "Derivative time.")] = None
    tf: Annotated[float | None, option("T", "The derivative's filter time.")] = None
    pb: Annotated[float | None, option("PERCENT", "Proportional band.")] = None
    repeats: Annotated[float | None, option("RATE", "1/ti, with --integral-unit.")] = None
    ki: Annotated[float | None, option("K", "Integral gain of the parallel form.")] = None
    kd: Annotated[float | None, option("K", "Derivative gain of the parallel form.")] = None
    tf_ratio: Annotated[float | None, option("RATIO", "The filter as tf/td.")] = None
    setpoint_weight: Annotated[
        float | None, option("B", "In the proportional term: 1 error, 0 measurement.")
    ] = None
    derivative_weight: Annotated[float | None, option("C", "In the derivative term.")] = None
    action: Annotated[
        str | None, option("WORD", "direct if the output rises with the measurement; or reverse.")
    ] = None

    def pid(self, terms: "Terms", process: "Process", scan: float = 0.0) -> "PID":
        given = {key: value for key, value in vars(self).items() if value is not None}
        return _read(given, terms, process.time_unit, _sense(process), scan)


def read_current(
    text: str | None, terms: "Terms", process: "Process", scan: float = 0.0
) -> "PID | None":
    """The PID of --current, if it was given."""
    if text is None:
        return None
    return _read(_parsed(text), terms, process.time_unit, _sense(process), scan)


def _read(
    typed: Mapping[str, float | str], terms: "Terms", time_unit: str, sense: int, scan: float
) -> "PID":
    pid = terms.read(typed, time_unit, scan=scan)
    if not terms.signed and "action" not in typed and sense < 0:
        raise Refusal(
            "The action is not given, and this loop needs an output that rises with its "
            "measurement.",
            "Look at the controller. Give the action as direct if its output rises when the "
            "measurement rises, and as reverse if it falls.",
        )
    return pid


def _sense(process: "Process") -> int:
    """The sign of kc that gives negative feedback; an unstable pole flips that of the gain."""
    return 1 if process.gain * process.denominator[0] > 0 else -1


def _parsed(text: str) -> dict[str, str]:
    typed: dict[str, str] = {}
    for entry in re.split(r"[\s,;]+", re.sub(r"\s*=\s*", "=", text.lower()).strip(" ,;")):
        name, _, value = entry.partition("=")
        key = "kc" if name == "kp" else name.replace("-", "_")
        if not name or not value or key in typed:
            raise Refusal(
                f'In the settings "{text}", "{entry}" '
                + ("is given twice." if value and name else "is not NAME=VALUE."),
                f"Write them as {_EXAMPLE}, with decimal points and no units.",
            )
        typed[key] = value
    return typed


def _span(text: str | None) -> float | None:
    if text is None:
        return None
    try:
        low, _, high = text.rpartition(":")
        return float(high) - float(low or 0)
    except ValueError:
        raise Refusal(
            f'The span "{text}" is not a number or a range.', "Write it as 150, or as 50:200."
        ) from None


with_terms_options = flag_group("terms_options", LoopTermsOptions, TERMS_HEADING)
with_cascade_terms_options = flag_group("terms_options", CascadeTermsOptions, TERMS_HEADING)
with_typed_settings = flag_group("typed", TypedSettings, "The settings to check")
