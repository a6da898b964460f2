#!/usr/bin/env bash
# Smoke through a single-node Slurm from Debian's packages, in a root file system of its own.
# usage: campaigns/vm/slurm.sh FOLDER
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/common.sh"
use_work_folder "${1:-}"
tree=$work/slurm

[[ -d $tree ]] || copy_set_up_root
chown -R 0:0 "$tree/opt/pazz" && cp -aT "$tree/home/reviewer/.cache" "$tree/root/.cache"
clone_head "$tree/opt/pazz"
install "$here/slurm-node.sh" "$tree/usr/local/sbin"
inside 'DEBIAN_FRONTEND=noninteractive apt-get -qq install --no-install-recommends \
        munge slurm-client slurmctld slurmd >/dev/null
    ./reproduce setup
    .venv/bin/pip install --quiet -r requirements-slurm.txt
    rm -rf results figures'
time inside 'unshare --net --uts /usr/local/sbin/slurm-node.sh \
    .venv/bin/snakemake --workflow-profile slurm --config profile=smoke \
    --slurm-status-command squeue --slurm-init-seconds-before-status-checks 5'
require_figure "$tree/opt/pazz"
(($(grep -c 'JobState=COMPLETED' "$tree/var/log/slurm/jobs") == 5)) ||
    fail "Slurm did not run the five steps after the plan"
(($(grep -c 'OverSubscribe=NO' "$tree/var/log/slurm/jobs") == 2)) ||
    fail "the calibration and the trial, and they alone, should have had the node to themselves"
say "passed"
