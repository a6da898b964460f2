# shellcheck shell=bash
# A host as a reviewer has it: libvirt with its defaults, an empty box store, a user without root,
# and nothing of PAZZ but the clone and Snakemake. It lives in namespaces that end with the script.

: "${work:?}" "${here:?}" "${checkout:?}" "${stanford:?}"
uid=65534
image_url=http://127.0.0.1:8000

# Runs a command in the clone, as nobody, with a home in the work folder.
as_user() {
    setpriv --reuid=$uid --regid=$uid --clear-groups env -i -C "$work/home/pazz" \
        HOME="$work/home" USER=nobody LC_ALL=C.UTF-8 \
        PATH="$work/snakemake/bin:/usr/bin:/usr/sbin" PAZZ_STANFORD_DIR="$work/home/stanford" \
        VAGRANT_CHECKPOINT_DISABLE=1 VAGRANT_DEFAULT_PROVIDER=libvirt \
        PAZZ_IMAGE_URL=$image_url PAZZ_VM_CPUS="${PAZZ_VM_CPUS:-1}" PAZZ_VMS="${vms:?}" "$@"
}

prepare_host() {
    install_packages vagrant vagrant-libvirt libvirt-daemon libvirt-daemon-driver-qemu dnsmasq-base \
        iptables libvirt-clients qemu-system-x86 qemu-utils python3-venv slirp4netns
    [[ -f $work/published/SHA512SUMS ]] || publish_image "$work/published"
    if [[ ! -x $work/snakemake/bin/snakemake ]]; then
        /usr/bin/python3 -m venv "$work/snakemake"
        "$work/snakemake/bin/pip" -q install --no-compile -c "$checkout/requirements.txt" snakemake
    fi
    rm -rf "${work:?}"/{home,libvirt}
    mkdir -p "$work/home/.vagrant.d" "$work"/libvirt/{etc,lib/images,log,cache}
    clone_head "$work/home/pazz"
    cp "$here/user.rb" "$work/home/.vagrant.d/Vagrantfile"
    write_host_settings "$work/home/.vagrant.d/guest"
    cp -rT "$stanford" "$work/home/stanford"
    cp "$here/spread.yaml" "$work/home/pazz"
    chown -R $uid:$uid "$work/home"
}

# in_own_namespaces COMMAND...: their one way out, for the guests' packages, is slirp4netns.
in_own_namespaces() {
    local process
    unshare --net --mount --pid --mount-proc --kill-child "$@" &
    process=$!
    while [[ $(readlink /proc/$process/ns/net) == "$(readlink /proc/$$/ns/net)" ]]; do sleep 0.1; done
    slirp4netns --configure --disable-host-loopback $process outside >/dev/null 2>&1 &
    # shellcheck disable=SC2064
    trap "kill -KILL $process $! 2>/dev/null || true" EXIT
    wait $process
}

start_services() {
    local file folder
    until ip route | grep -q ^default; do sleep 0.1; done
    mount -t sysfs sysfs /sys
    echo 'nameserver 10.0.2.3' >"$work/resolv.conf" # That of slirp4netns.
    { cat /etc/passwd; echo 'libvirt-qemu:x:64055:64055::/var/lib/libvirt:/bin/false'; } >"$work/passwd"
    { cat /etc/group; echo 'libvirt-qemu:x:64055:'; } >"$work/group"
    for file in resolv.conf passwd group; do mount --bind "$work/$file" "/etc/$file"; done
    mount -t tmpfs -o mode=755 tmpfs /run
    for folder in /etc /var/{lib,log,cache}; do
        mkdir -p "$folder/libvirt"
        mount --bind "$work/libvirt/${folder##*/}" "$folder/libvirt"
    done
    printf '%s\n' 'unix_sock_rw_perms = "0777"' 'auth_unix_rw = "none"' >/etc/libvirt/libvirtd.conf
    printf '%s\n' 'security_driver = "none"' 'cgroup_controllers = []' 'namespaces = []' \
        >/etc/libvirt/qemu.conf
    virtlogd --daemon
    libvirtd --daemon
    /usr/bin/python3 -m http.server --bind 127.0.0.1 --directory "$work/published" "${image_url##*:}" &
}
