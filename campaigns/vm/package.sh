#!/usr/bin/env bash
# A wheel and a git URL, each installed afresh, run smoke in an empty folder.
# usage: campaigns/vm/package.sh FOLDER [wheel|git]...
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/common.sh"
use_work_folder "${1:-}"
shift

# run_installed NAME REQUIREMENT
run_installed() {
    rm -rf "${work:?}/$1"
    mkdir -p "$work/$1/empty"
    python3 -m venv "$work/$1/venv"
    "$work/$1/venv/bin/pip" install --quiet --no-compile "$2"
    rm -rf "$work/clone"
    (cd "$work/$1/empty" && time ../venv/bin/pazz reproduce smoke)
    require_figure "$work/$1/empty"
}

stage_wheel() {
    rm -rf "$work/dist"
    python3 -m pip wheel --quiet --no-deps --wheel-dir "$work/dist" "$work/clone"
    run_installed wheel "$work"/dist/pazz-*.whl
}

stage_git() {
    local commit
    commit=$(git -C "$work/clone" rev-parse HEAD)
    run_installed git "git+file://$work/clone@$commit"
    grep -rlq "${commit:0:7}" "$work/git/empty/results" || fail "the results do not name $commit"
}

(($#)) || set -- wheel git
for stage; do
    say "$stage"
    clone_head "$work/clone"
    "stage_$stage"
done
say "passed: $*"
