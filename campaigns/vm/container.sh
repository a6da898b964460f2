#!/usr/bin/env bash
# The Dockerfile under Podman, on a base that is made here: smoke leaves its figures on the host.
# usage: campaigns/vm/container.sh FOLDER [build|smoke]...
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/common.sh"
use_work_folder "${1:-}"
shift
clone=$work/container-clone
owner=65534
podman=(podman --root "$work/containers" --runroot "$work/containers-run"
    --runtime runc --cgroup-manager cgroupfs --events-backend none)

stage_build() {
    install_packages podman runc
    if ! "${podman[@]}" image exists localhost/base; then
        make_root_file_system bookworm "$work/base"
        printf '#!/bin/sh\nexit 101\n' | install /dev/stdin "$work/base/usr/sbin/policy-rc.d"
        tar -C "$work/base" -c . |
            "${podman[@]}" import --quiet --change ENV=PATH=/usr/sbin:/usr/bin - localhost/base
    fi
    rm -rf "$clone"
    clone_head "$clone"
    chown -R $owner:$owner "$clone"
    "${podman[@]}" build --network host --build-arg BASE=localhost/base --tag pazz "$clone"
}

stage_smoke() {
    local commit run=("${podman[@]}" run --rm --privileged --network none)
    # Podman would ask for higher limits than this shell may have.
    run+=(--ulimit "nofile=$(ulimit -Hn)" --ulimit nproc=4096)
    ("${run[@]}" pazz smoke 2>&1 || true) | grep 'would vanish' || fail "it asked for no folder"
    rm -rf "$clone"/{results,figures}/smoke
    "${run[@]}" -v "$clone:/work" -v "$stanford:/stanford:ro" -e PAZZ_STANFORD_DIR=/stanford pazz smoke
    require_figure "$clone"
    commit=$(cut -c 1-12 "$clone/.git/HEAD")
    grep -q "\"$commit\"" "$clone/results/smoke/plan.json" || fail "the results do not name $commit"
    [[ -z $(find "$clone" ! -uid $owner) ]] || fail "the run left files that the user does not own"
}

(($#)) || set -- build smoke
for stage; do
    say "$stage"
    time "stage_$stage"
done
say "passed: $*"
