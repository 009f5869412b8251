"""Flags that the commands which make a design share."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ctrldesign.cli.flag_groups import flag_group
from ctrldesign.cli.usage import destination

if TYPE_CHECKING:
    from ctrldesign.analysis.verdict import CascadeVerdict, LoopVerdict
    from ctrldesign.simulation.monte_carlo import MonteCarlo

Ms = Annotated[
    float | None,
    typer.Option(metavar="M", help="The most that the peak of |S| may be. Default: 1.6."),
]
Scan = Annotated[
    float,
    typer.Option(
        metavar="T",
        help="Time between the controller's executions, in the model's unit; 0 is continuous.",
    ),
]
MaxValveNoise = Annotated[
    float | None,
    typer.Option(
        metavar="SIZE",
        help="Standard deviation that the logged noise may give the valve. Default: a tenth of "
        "the test's move, and at most 2 %.",
    ),
]
ValveRange = Annotated[
    tuple[float, float] | None,
    typer.Option(
        metavar="LOW HIGH",
        help="Where a curved valve will work. Default: the tested range, less any flat end.",
    ),
]
SavePath = Annotated[
    Path | None, destination("DESIGN.json", "Save the design, for `validate`.", "--save")
]
AcceptUnusable = Annotated[
    bool, typer.Option("--accept-unusable", help="Go on with a model graded unusable.")
]


@dataclass(frozen=True)
class ProofOptions:
    """How far to trust the model, and how hard to test the design against its being wrong."""

    uncertainty: Annotated[
        float | None,
        typer.Option(
            metavar="PERCENT",
            help="Error in gain, lag and dead time, in place of the fit's own plants; else 10.",
        ),
    ] = None
    accept_unusable: AcceptUnusable = False
    monte_carlo: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=0,
            help="Try the design on N plants drawn from the model set. Default: 200 in a report.",
        ),
    ] = None
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Of those draws.")] = 0

    @property
    def trust(self) -> dict[str, Any]:
        """As arguments of `tune`, `check` and `tune_cascade`."""
        return {"uncertainty": self.uncertainty, "accept_unusable": self.accept_unusable}

    def draws(
        self, verdict: "LoopVerdict | CascadeVerdict", stable: bool, report: Path | None
    ) -> "MonteCarlo | None":
        if not stable or self.monte_carlo == 0 or (self.monte_carlo is None and report is None):
            return None
        from ctrldesign.simulation.monte_carlo import DEFAULT_COUNT, monte_carlo

        return monte_carlo(verdict, count=self.monte_carlo or DEFAULT_COUNT, seed=self.seed)


with_proof_options = flag_group("proof", ProofOptions, "The proof")


def save_design(made: object, path: Path | None) -> list[str]:
    """Write the design file if one was asked for, and give the lines that say so."""
    if path is None:
        return []
    from ctrldesign.validation.design import Design

    Design.of(made).save(path)
    return ["", f"Design: {path}"]


def draws_summary(draws: "MonteCarlo | None") -> list[str]:
    if draws is None:
        return []
    ms = draws.margins["ms"]
    return [
        "",
        f"Of {draws.count} plants drawn from the model set, {100 * draws.unstable_share:g} % are "
        f"unstable. The highest Ms found is {ms.most:.2f}.",
    ]
