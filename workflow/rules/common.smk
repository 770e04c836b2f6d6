import re
import sys
from pathlib import Path

from snakemake.settings.types import DeploymentMethod

from hapscan.base import layout as names
from hapscan.pipeline.attempts import explain_failures
from hapscan.pipeline.dag import Run, find_request, plain_errors
from hapscan.pipeline.request import BYTES_PER_LANE
from hapscan.pipeline.resources import Needs
from hapscan.report import outputs

# As a module, the workflow is given its settings, and the command line's files are not its own.
config_files = workflow.overwrite_configfiles if workflow.modifier.is_main_snakefile() else []

with plain_errors():
    scan = Run(
        find_request(
            config,
            Path(config_files[-1]) if config_files else None,
            is_changed=len(config_files) > 1 or bool(workflow.config_settings.config_args),
        ),
        uses_conda=DeploymentMethod.CONDA in workflow.deployment_settings.deployment_method,
    )
layout = scan.layout

ENVIRONMENT = "../../envs/hapscan.yaml"


wildcard_constraints:
    analysis="|".join(map(re.escape, scan.names)),
    group="|".join(map(re.escape, scan.groups)),
    job="[^/]+",
    lane="[0-9]+",


def for_each_analysis(patterns):
    """Which of several `outcomes` can be fitted is known only once there is a plan."""
    patterns = [str(pattern) for pattern in patterns]

    def of_outcomes(wildcards):
        checkpoints.plan.get()
        return expand(patterns, analysis=scan.fitted_outcomes())

    certain = expand(patterns, analysis=scan.certain_names)
    return certain if scan.certain_names == scan.names else [*certain, of_outcomes]


def fits_of_analysis(wildcards):
    checkpoints.plan.get()
    with plain_errors():
        # The plan retires stale tables. A receipt is newer than sound ones once an outcome has been added.
        return [ancient(receipt) for receipt in scan.fits(wildcards.analysis)]


def tables_of_analysis(wildcards):
    # Only a job that waits for the checkpoint is judged anew after it. Others would rerun with every plan.
    checkpoints.plan.get()
    return [layout.result(wildcards.analysis, name) for name in names.MERGED_FILES]


def claim_output():
    with plain_errors():
        scan.start(workflow.non_local_exec, workflow.workdir_init, workflow.main_snakefile)
