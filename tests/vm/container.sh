#!/usr/bin/env bash
# The Dockerfile under Podman, on a base that is made here: smoke leaves its figures on the host.
# usage: tests/vm/container.sh FOLDER
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/common.sh"
use_work_folder "${1:-}"
clone=$work/container-clone
owner=65534
podman=(podman --root "$work/containers" --runroot "$work/containers-run"
    --runtime runc --cgroup-manager cgroupfs --events-backend none)

install_packages podman runc
if ! "${podman[@]}" image exists localhost/base; then
    make_root_file_system bookworm "$work/base"
    printf '#!/bin/sh\nexit 101\n' | install /dev/stdin "$work/base/usr/sbin/policy-rc.d"
    tar -C "$work/base" -c . | "${podman[@]}" import --quiet --change ENV=PATH=/usr/sbin:/usr/bin - localhost/base
fi
rm -rf "$clone"
clone_head "$clone"
chown -R $owner:$owner "$clone"

say "build"
time "${podman[@]}" build --network host --build-arg BASE=localhost/base --tag pazz "$clone"
run=("${podman[@]}" run --rm --privileged --network none)
if "${run[@]}" pazz smoke; then fail "it ran with no folder for the figures"; fi
say "smoke"
time "${run[@]}" -v "$clone:/work" -v "$stanford:/stanford:ro" -e PAZZ_STANFORD_DIR=/stanford pazz smoke
require_figure "$clone"
grep -q "$(git -C "$checkout" rev-parse --short "$(<"$clone/.git/HEAD")")" "$clone/results/smoke/plan.json" ||
    fail "the results do not name their commit"
[[ -z $(find "$clone" ! -uid $owner) ]] || fail "the run left files that the user does not own"
say "passed"
