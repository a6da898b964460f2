# shellcheck shell=bash disable=SC2034
# Shared by the scripts here. They run as root on Debian 12 and work on the commit at HEAD.
set -euo pipefail

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd -P)
checkout=$(dirname "$(dirname "$here")")
stanford=${PAZZ_STANFORD_DIR:?name the folder with the Stanford tables, so that nothing is downloaded}

say() { printf '== %s %s\n' "$(date +%T)" "$*" >&2; }
fail() { say "FAILED: $*"; exit 1; }

((EUID == 0)) || fail "run this as root"

# The first argument of each script: a folder that it keeps, so that a second run is quicker.
use_work_folder() {
    mkdir -p "${1:?give a folder to work in}"
    work=$(realpath "$1")
}

install_packages() {
    dpkg -s "$@" &>/dev/null && return
    apt-get -qq update
    DEBIAN_FRONTEND=noninteractive apt-get -qq install --no-install-recommends "$@"
}

# clone_head FOLDER
clone_head() {
    [[ -d $1/.git ]] || git init -q "$1"
    git -c safe.directory="$1" -C "$1" fetch -q "$checkout" HEAD
    git -c safe.directory="$1" -C "$1" checkout -qf --detach FETCH_HEAD
}

# make_bare_root_file_system RELEASE FOLDER [MMDEBSTRAP OPTION...]
make_bare_root_file_system() {
    local release=$1 folder=$2
    shift 2
    install_packages mmdebstrap
    rm -rf --one-file-system "$folder" "$folder.part"
    mmdebstrap --quiet --variant=apt "$@" --aptopt="$(host_apt_settings)" "$release" "$folder.part"
    mv "$folder.part" "$folder"
}

# make_root_file_system RELEASE FOLDER [MMDEBSTRAP OPTION...], trusting what the host trusts.
make_root_file_system() {
    make_bare_root_file_system "$@"
    write_host_settings "$2"
}

host_apt_settings() {
    apt-config dump Acquire::Check-Valid-Until Acquire::Check-Date Acquire::http::Proxy
    echo "#"
}

# write_host_settings ROOT: the files with which apt and pip there reach what they reach on the host.
write_host_settings() {
    local certificates=/etc/host-certificates.pem
    mkdir -p "$1/etc/apt/apt.conf.d"
    cp -L /etc/ssl/certs/ca-certificates.crt "$1$certificates"
    { host_apt_settings; echo "Acquire::https::CaInfo \"$certificates\";"; } >"$1/etc/apt/apt.conf.d/99host"
    printf '[global]\ncert = %s\n%s\n' "$certificates" "${PIP_INDEX_URL:+index-url = $PIP_INDEX_URL}" \
        >"$1/etc/pip.conf"
}

# inside COMMAND, in $tree. That is moved onto /, since a plain chroot gets no user namespaces.
# The mounts and device nodes are private, so the host's stay as they are.
inside() {
    # shellcheck disable=SC2016
    unshare --mount --pid --kill-child bash -euc '
        mount --bind "$0" "$0" && cd "$0"
        mount -t proc proc proc
        mount -t sysfs sysfs sys
        mount -t tmpfs -o mode=755 tmpfs dev
        cp -a /dev/{null,zero,full,random,urandom,tty,fd,stdin,stdout,stderr} dev
        mkdir dev/{net,pts} && mkdir -m 1777 dev/shm
        mount -t devpts -o ptmxmode=666 devpts dev/pts && ln -s pts/ptmx dev/ptmx
        mknod -m "$2" dev/net/tun c 10 200
        mount --move . /
        chroot . env -i -C /opt/pazz HOME=/root PATH=/usr/sbin:/usr/bin \
            PAZZ_STANFORD_DIR=/srv/stanford bash -ec "$1"
    ' "${tree:?}" "$1" "${tun_mode:-666}" </dev/null
}

# copy_set_up_root: make $tree a copy of the root file system that bare.sh has set up.
copy_set_up_root() {
    [[ -d $work/bookworm/opt/pazz/figures/smoke ]] || "$here/bare.sh" "$work" bookworm setup smoke
    rm -rf --one-file-system "${tree:?}"
    cp -a "$work/bookworm" "$tree"
}

# require_figure FOLDER [PROFILE]: the profile, by default smoke, has drawn its figure there.
require_figure() {
    local folder=$1/figures/${2:-smoke}
    find "$folder" -name '*.png' -size +0 | grep . || fail "no figure in $folder"
    grep -Eq 'detected [1-9]' "$folder/summary.txt" || fail "no fault was detected in $folder"
}
