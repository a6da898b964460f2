# shellcheck shell=bash
# Booting $tree with another release's kernel, under emulation and with no network card.

: "${work:?}"

# boot_and_run RELEASE SCRIPT, as root in the checkout.
boot_and_run() {
    local kernel=$work/kernel-$1 disk=${tree:?}.raw
    install_packages qemu-system-x86
    [[ -d $kernel ]] || make_root_file_system "$1" "$kernel" --include=linux-image-cloud-amd64 \
        --aptopt="APT::Default-Release \"$1\""
    cp -a "$kernel/lib/modules" "$tree/usr/lib"
    inside 'DEBIAN_FRONTEND=noninteractive apt-get -qq install --no-install-recommends kmod' >/dev/null
    install /dev/stdin "$tree/check" <<END
#!/bin/bash -e
export PATH=/usr/sbin:/usr/bin
modprobe tun && chmod 666 /dev/net/tun
cd /opt/pazz && uname -r
$2
echo PASSED && sleep 1
END
    rm -f "$disk"
    mke2fs -q -t ext4 -d "$tree" "$disk" 6G
    timeout 1800 qemu-system-x86_64 -nographic -nic none -no-reboot -cpu Nehalem -m 3G \
        -drive "file=$disk,format=raw,if=virtio" \
        -kernel "$kernel"/boot/vmlinuz-* -initrd "$kernel"/boot/initrd.img-* \
        -append 'root=/dev/vda rw quiet console=ttyS0 mitigations=off panic=-1 init=/check' \
        </dev/null | tee "$tree.log"
    rm "$disk"
    grep -q '^PASSED' "$tree.log" || fail "the check failed under the kernel of $1"
}
