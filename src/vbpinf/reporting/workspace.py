"""A saved W&B workspace with the paper's panels: `python -m vbpinf.reporting.workspace <entity>`."""

import argparse
import sys
from typing import Any

import wandb

from vbpinf.errors import VbpinfError
from vbpinf.reporting.gaps import GAPS
from vbpinf.reporting.wandb_runs import DEFAULT_PROJECT

_CURVES = {
    "elbo": "Lower bound (K=1)",
    "bound_10": "Lower bound (K=10)",
    "kl_to_reference": "KL to the reference",
}
_FINALS = ("elbo", "bound_10", "log_marginal_likelihood", "log_marginal_likelihood/sd", "evidence")


def build_workspace(entity: str, project: str = DEFAULT_PROJECT) -> Any:
    """Figures 2 and 3 and Tables 1 and 2 of Zhang (2020), over the tracker's keys. Not yet saved."""
    try:
        import wandb_workspaces.reports.v2 as panels
        import wandb_workspaces.workspaces as workspaces
    except ImportError as error:
        raise VbpinfError("This needs one more package: pip install wandb-workspaces") from error

    def curves(axis: str) -> list[Any]:
        return [
            panels.LinePlot(
                title=title, x=axis, y=[key], ignore_outliers=True, log_y=key == "kl_to_reference"
            )
            for key, title in _CURVES.items()
        ]

    def bars(keys: list[str]) -> list[Any]:
        return [panels.BarPlot(title=key, metrics=[key]) for key in keys]

    sections = {
        "Convergence by step": curves("step"),
        "Convergence by time": curves("seconds"),
        "Bounds and marginal likelihood": bars([f"final/{key}" for key in _FINALS]),
        "Inference gaps": [
            *bars([f"gaps/{gap}" for gap in GAPS]),
            panels.MediaBrowser(media_keys=["gap_figure"]),
            panels.WeavePanelSummaryTable(table_name="gap_table"),
        ],
        "Posterior": [
            panels.MediaBrowser(media_keys=["consensus"]),
            panels.WeavePanelSummaryTable(table_name="splits"),
        ],
        "Training": [
            panels.LinePlot(x="step", y=[key]) for key in ("inverse_temperature", "steps_per_second")
        ],
    }
    return workspaces.Workspace(
        entity=entity,
        project=project,
        name="VBPI-NF",
        sections=[
            workspaces.Section(name=name, panels=shown, is_open=True) for name, shown in sections.items()
        ],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="Save a W&B workspace with the panels of the VBPI-NF paper.")
    parser.add_argument("entity", help="your W&B user or team")
    parser.add_argument("--project", default=DEFAULT_PROJECT)
    arguments = parser.parse_args()
    try:
        print(build_workspace(arguments.entity, arguments.project).save().url)
    except (VbpinfError, wandb.Error) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
