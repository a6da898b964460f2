#!/usr/bin/env bash
# `vagrant up && snakemake` under emulation: smoke in one VM, then trials over two, of which one dies.
# usage: campaigns/vm/vagrant.sh FOLDER [smoke|spread]...
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/common.sh"
use_work_folder "${1:-}"
shift
source "$here/image.sh"
source "$here/vagrant-host.sh"
clone=$work/home/pazz
vms=1

stage_smoke() {
    as_user bash -c 'time vagrant up && time snakemake --config profile=smoke'
    require_figure "$clone"
    grep -q 'made in pazz' "$clone/results/smoke/logs/detection.grid4.1.log" || fail "it ran in no VM"
}

stage_spread() {
    local results=$clone/results/spread run before
    vms=2
    as_user vagrant up
    echo 'a change on the host' >"$clone/pazz/change.txt"

    as_user snakemake --config profile=spread.yaml &
    run=$!
    until grep -qs 'made in pazz2' "$results"/logs/detection.*.log; do
        kill -0 $run || fail "no trial went to the second VM"
        sleep 1
    done
    sleep 10
    say "cutting the power of pazz2"
    as_user virsh -c qemu:///system destroy pazz_pazz2
    if wait $run; then fail "the run did not report the lost trial"; fi
    before=$(stat -c '%n %y' "$results"/jobs/*.json)
    (($(wc -l <<<"$before") == 2)) || fail "the dead VM should have cost one trial of three"

    as_user snakemake --config profile=spread.yaml
    require_figure "$clone" spread
    (($(stat -c '%n %y' "$results"/jobs/*.json | grep -cFx "$before") == 2)) ||
        fail "a finished trial was run again"
    as_user ssh -F .vagrant/ssh/pazz1 pazz1 cat /opt/pazz/pazz/change.txt ||
        fail "the host's change did not reach the VM"
    rm "$clone/pazz/change.txt"
}

if (($$ != 1)); then
    prepare_host
    in_own_namespaces "$0" "$work" "$@"
    exit
fi
start_services
(($#)) || set -- smoke spread
for stage; do
    say "$stage"
    time "stage_$stage"
done
say "passed: $*"
