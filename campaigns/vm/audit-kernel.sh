#!/usr/bin/env bash
# `pazz audit` on the kernel's datapath: each fault of the tests, in an emulated machine that boots
# Debian's kernel, has no network card, and sees this one's files read-only. Run ./reproduce test first.
#
# usage: campaigns/vm/audit-kernel.sh WORK_FOLDER
export PAZZ_STANFORD_DIR=unused
# shellcheck source=campaigns/vm/common.sh
source "$(dirname "$0")/common.sh"
use_work_folder "$@"
install_packages qemu-system-x86 busybox-static cpio kmod

if [[ ! -d $work/kernel ]]; then
    package=$(apt-cache depends linux-image-amd64 | awk '/Depends: linux-image/ { print $2 }')
    (cd "$work" && apt-get -qq download "$package" && dpkg -x "$package"_*.deb kernel)
fi
version=$(ls "$work/kernel/lib/modules")
depmod -b "$work/kernel" "$version"

start=$work/initramfs
rm -rf "$start"
mkdir -p "$start"/{bin,host,modules}
cp /bin/busybox "$start/bin"
modprobe -d "$work/kernel" -S "$version" -a --show-depends \
    crc32c_generic virtio_pci 9pnet_virtio 9p openvswitch vport-geneve veth tun |
    awk '$1 == "insmod" && !seen[$2]++ { print $2 }' | nl -nrz |
    while read -r place module; do cp "$module" "$start/modules/$place.ko"; done
install /dev/stdin "$start/init" <<END
#!/bin/busybox sh
/bin/busybox --install -s /bin
for module in /modules/*; do insmod \$module; done
mount -t 9p -o trans=virtio,ro,cache=loose,msize=512000 host /host
mount -t proc proc /host/proc && mount -t sysfs sysfs /host/sys && mount -t devtmpfs dev /host/dev
mount -t tmpfs tmpfs /host/tmp && ln -s /proc/self/fd/0 /host/dev/stdin
exec switch_root /host /usr/bin/env -C "$checkout" HOME="$HOME" PATH=/usr/sbin:/usr/bin \
    PYTHONPYCACHEPREFIX="$checkout/.venv/bytecode" .venv/bin/python campaigns/audits.py kernel
END
(cd "$start" && find . | cpio --quiet -o -H newc) >"$work/initramfs.cpio"

timeout 1800 qemu-system-x86_64 -nographic -nic none -no-reboot -cpu Nehalem -m 2G \
    -virtfs local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap \
    -kernel "$work/kernel/boot/vmlinuz-$version" -initrd "$work/initramfs.cpio" \
    -append 'quiet console=ttyS0 mitigations=off panic=-1' </dev/null | tee "$work/audit.log"
grep -q '^PASSED' "$work/audit.log" || fail "the audit failed on the kernel's datapath"
