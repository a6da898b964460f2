#!/usr/bin/env bash
# From a bare root file system, as a user with sudo: set-up, its idempotence, smoke, and the checks.
# usage: campaigns/vm/bare.sh FOLDER bookworm|trixie [setup|idempotent|smoke|closed|kernel|test]...
# PAZZ_OVS_CLONE may name a git folder that stands in for Open vSwitch's repository.
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/common.sh"
use_work_folder "${1:-}"
release=${2:?name the release}
shift 2
tree=$work/$release
source "$here/kernel.sh"
as_reviewer='runuser -u reviewer -- env'

stage_setup() {
    inside "$as_reviewer ./reproduce setup && $as_reviewer .venv/bin/pazz doctor"
    inside ".venv/bin/python -Bc 'import pyeda'"
}

stage_idempotent() {
    local play="LC_ALL=C.UTF-8 ansible-playbook site.yaml"
    inside "cd ansible && { $play --tags system && $as_reviewer $play --tags user; } 2>&1 | cat" |
        tee "$tree.log"
    (($(grep -c 'changed=0 .*failed=0' "$tree.log") == 2)) || fail "the second run changed something"
}

stage_smoke() {
    inside "rm -rf results/smoke figures/smoke && $as_reviewer ./reproduce smoke"
    require_figure "$tree/opt/pazz"
}

stage_closed() {
    (tun_mode=600 inside "$as_reviewer .venv/bin/pazz doctor" || true) |
        grep 'MISSING.*chmod' || fail "doctor did not name the closed tun device"
}

# Under Debian 11's Linux 5.10, which is older than Ubuntu 22.04's.
stage_kernel() {
    local trial='.venv/bin/pazz trial examples/tiny --from s1:1 --to s3:1 --inject /tmp/lossy.inject'
    boot_and_run bullseye "$as_reviewer .venv/bin/pazz doctor
        echo 's1 lose 2 30%' >/tmp/lossy.inject
        $as_reviewer $trial --seconds 30 --rate 200 --probe-rate 100 | tee /tmp/found
        grep -q lossy /tmp/found"
}

stage_test() {
    inside "$as_reviewer ./reproduce test"
}

if [[ ! -d $tree ]]; then
    make_root_file_system "$release" "$tree" --include=sudo,passwd
    printf '#!/bin/sh\nexit 101\n' | install /dev/stdin "$tree/usr/sbin/policy-rc.d"
    cp /etc/hosts "$tree/etc/hosts"
    chroot "$tree" useradd --create-home reviewer
    echo 'reviewer ALL=(ALL) NOPASSWD: ALL' >"$tree/etc/sudoers.d/reviewer"
fi
clone_head "$tree/opt/pazz"
cp -rT "$stanford" "$tree/srv/stanford"
if [[ ${PAZZ_OVS_CLONE:-} && ! -d $tree/srv/ovs.git ]]; then
    git clone -q --bare --depth=1 --branch=v3.5.0 "file://$PAZZ_OVS_CLONE" "$tree/srv/ovs.git"
    git config --file "$tree/etc/gitconfig" url./srv/ovs.git.insteadOf https://github.com/openvswitch/ovs.git
fi
chroot "$tree" chown -R reviewer: /opt/pazz /srv
(($#)) || set -- setup idempotent smoke closed
for stage; do
    say "$stage"
    time "stage_$stage"
done
say "passed: $*"
