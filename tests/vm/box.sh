# shellcheck shell=bash
# A Debian 12 box for libvirt, made without a download and booted without hardware virtualisation.

: "${here:?}"

# make_box FILE. It holds what a published box does: no compiler, no Ansible and nothing of PAZZ.
make_box() {
    local tree=$1.tree parts=$1.parts
    rm -rf "$parts" "$1.raw"
    make_root_file_system bookworm "$tree" \
        --include=linux-image-cloud-amd64,systemd-sysv,udev,dbus,openssh-server,sudo,qemu-guest-agent
    chroot "$tree" useradd --create-home --shell /bin/bash vagrant
    echo 'vagrant ALL=(ALL) NOPASSWD: ALL' >"$tree/etc/sudoers.d/vagrant"
    mkdir "$tree/home/vagrant/.ssh"
    cp /usr/share/rubygems-integration/all/gems/vagrant-*/keys/vagrant.pub \
        "$tree/home/vagrant/.ssh/authorized_keys"
    chroot "$tree" chown -R vagrant: /home/vagrant

    # libvirt asks the guest agent for the first card's address. The second is QEMU's user network.
    printf '[Match]\nMACAddress=52:54:00:00:00:01\n[Network]\nAddress=127.0.0.2/32\n' \
        >"$tree/etc/systemd/network/1.network"
    printf '[Match]\nMACAddress=52:54:00:00:00:02\n[Network]\nDHCP=ipv4\n' \
        >"$tree/etc/systemd/network/2.network"
    chroot "$tree" systemctl --quiet enable systemd-networkd
    chroot "$tree" systemctl --quiet mask apt-daily{,-upgrade}.timer
    echo 'nameserver 10.0.2.3' >"$tree/etc/resolv.conf" # QEMU's.
    echo debian >"$tree/etc/hostname"
    echo '127.0.0.1 localhost debian' >"$tree/etc/hosts"

    mkdir -p "$parts"
    cp "$tree"/boot/vmlinuz-* "$parts/vmlinuz"
    cp "$tree"/boot/initrd.img-* "$parts/initrd.img"
    cp "$here/box.rb" "$parts/Vagrantfile"
    echo '{"provider": "libvirt", "format": "qcow2", "virtual_size": 10}' >"$parts/metadata.json"
    mke2fs -q -t ext4 -d "$tree" "$1.raw" 10G
    qemu-img convert -O qcow2 "$1.raw" "$parts/box.img"
    tar -C "$parts" -cf "$1.part" .
    mv "$1.part" "$1"
    rm -rf --one-file-system "$tree" "$parts" "$1.raw"
}
