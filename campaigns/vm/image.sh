# shellcheck shell=bash
# A stand-in for Debian 12's "generic" cloud image, so that the tests download none.
# Its packages, partitions and settings are those that Debian's debian-cloud-images gives that image.
# So it has no user, no key, no compiler and nothing of PAZZ, and it boots through its own GRUB.

image_name=debian-12-generic-amd64.tar.xz
image_packages=(
    linux-image-amd64 grub-cloud-amd64 init sudo libpam-systemd polkitd apparmor zstd
    systemd-resolved systemd-timesyncd libnss-myhostname netplan.io netbase iptables iputils-ping
    cloud-init cloud-guest-utils cloud-initramfs-growroot openssh-server ssh-import-id
    unattended-upgrades apt-utils apt-listchanges ca-certificates curl xz-utils
    bash-completion bind9-host ethtool less man-db manpages nano pciutils psmisc reportbug screen
    socat tcpdump traceroute uuid-runtime vim vim-tiny whiptail
)

# publish_image FOLDER: the image and SHA512SUMS, as in Debian's folder "latest".
publish_image() {
    local folder=$1 tree=$1.tree disk=$1/disk.raw
    install_packages dosfstools fdisk xz-utils
    make_bare_root_file_system bookworm "$tree" --variant=minbase --include="${image_packages[*]}"
    configure_as_cloud_image "$tree"
    mkdir -p "$folder"
    write_bootable_disk "$tree" "$disk"
    XZ_OPT=-0 tar -C "$folder" --sparse -cJf "$folder/$image_name" disk.raw
    (cd "$folder" && sha512sum "$image_name" >SHA512SUMS)
    rm -rf --one-file-system "$tree" "$disk"
}

root_partition=5f1c1a52-7c0e-4d0b-9d55-70617a7a0001
efi_partition=5f1c1a52-7c0e-4d0b-9d55-70617a7a000f

configure_as_cloud_image() {
    local etc=$1/etc
    mkdir -p "$etc/apt/mirrors" "$etc/default/grub.d" "$1/boot/efi"
    rm -f "$etc"/apt/sources.list "$etc"/apt/apt.conf.d/99mmdebstrap "$etc"/ssh/ssh_host_*
    echo https://deb.debian.org/debian >"$etc/apt/mirrors/debian.list"
    echo https://deb.debian.org/debian-security >"$etc/apt/mirrors/debian-security.list"
    printf 'Types: deb deb-src\nURIs: mirror+file:///etc/apt/mirrors/%s.list\nSuites: %s\nComponents: main\n\n' \
        debian 'bookworm bookworm-updates bookworm-backports' debian-security bookworm-security \
        >"$etc/apt/sources.list.d/debian.sources"
    echo 'apt: {generate_mirrorlists: true}' >"$etc/cloud/cloud.cfg.d/01_debian_cloud.cfg"
    printf 'PARTUUID=%s %s\n' "$root_partition" '/ ext4 rw,discard,errors=remount-ro,x-systemd.growfs 0 1' \
        "$efi_partition" '/boot/efi vfat defaults 0 0' >"$etc/fstab"
    printf '%s\n' GRUB_TIMEOUT=0 GRUB_DISABLE_LINUX_UUID=true GRUB_DISABLE_LINUX_PARTUUID= \
        >"$etc/default/grub.d/10_cloud.cfg"
    echo 'PasswordAuthentication no' >>"$etc/ssh/sshd_config"
    chroot "$1" systemctl --quiet enable systemd-networkd systemd-resolved
    ln -sf /run/systemd/resolve/resolv.conf "$etc/resolv.conf"
    truncate --size=0 "$etc/hostname" "$etc/machine-id"
    rm -f "$1/var/lib/dbus/machine-id"
}

# write_bootable_disk TREE DISK: 3 GB, with GRUB for a BIOS.
write_bootable_disk() {
    local tree=$1 disk=$2 device
    rm -f "$disk"
    truncate --size=3G "$disk"
    sfdisk --quiet "$disk" <<END
label: gpt
14 : start=2048, size=6144, type="BIOS boot"
15 : start=8192, size=253952, type="EFI System", uuid=$efi_partition
1 : start=262144, type="Linux root (x86-64)", uuid=$root_partition
END
    device=$(losetup --show --find --partscan "$disk")
    # shellcheck disable=SC2016
    unshare --mount bash -euc '
        [[ -b $1p1 ]] || partx --add "$1" # A kernel may not read GPT by itself.
        mkfs.vfat "$1p15" >/dev/null
        mke2fs -q -t ext4 -d "$0" "$1p1"
        mount "$1p1" "$0"
        for folder in dev proc sys; do mount --bind "/$folder" "$0/$folder"; done
        chroot "$0" grub-install --target=i386-pc "$1"
        chroot "$0" update-grub
        # Without udev, GRUB names the root by the loop device.
        sed -i "s|root=$1p1|root=PARTUUID=$2|" "$0/boot/grub/grub.cfg"
        umount --recursive "$0"
    ' "$tree" "$device" "$root_partition" || { losetup --detach "$device"; fail "could not write $disk"; }
    losetup --detach "$device"
}
