# Debian's official cloud image, and the disk that tells its first boot whom to let in.

require "digest"
require "json"
require_relative "programs"

module Pazz
  class CloudImage
    # Debian deletes dated builds in time, but keeps "latest".
    FOLDER_URL = "https://cloud.debian.org/images/cloud/bookworm/latest"
    DISK_BYTES = 20 * 2**30 # The image has 3 GB, and grows into its disk at the first boot.
    SEED_BYTES = 10 * 2**20

    def initialize(architecture, folder, ui)
      # "generic" has the drivers for VirtualBox's devices, which "genericcloud" leaves out.
      @archive_name = "debian-12-generic-#{architecture}.tar.xz"
      @folder_url = ENV["PAZZ_IMAGE_URL"].to_s.empty? ? FOLDER_URL : ENV["PAZZ_IMAGE_URL"].chomp("/")
      @folder = folder
      @ui = ui
    end

    # The paths of two raw disks: the system's, and cloud-init's.
    def disks
      [system_disk, seed_disk]
    end

    private

    def system_disk
      checksum = published_checksum
      archive = download(@archive_name)
      unless Digest::SHA512.file(archive).hexdigest == checksum
        raise Pazz.error("#{@folder_url}/#{@archive_name} does not have the checksum that " \
                         "SHA512SUMS beside it gives. It is damaged, or was renewed just now.")
      end
      Pazz.run("bsdtar", "-xSf", archive, "-C", @folder, "disk.raw")
      File.delete(archive)
      File.join(@folder, "disk.raw").tap { |disk| File.truncate(disk, DISK_BYTES) }
    end

    def published_checksum
      line = File.binread(download("SHA512SUMS")).match(/^(\h{128}) [ *]#{Regexp.escape(@archive_name)}\r?$/)
      raise Pazz.error("#{@folder_url}/SHA512SUMS has no checksum for #{@archive_name}") unless line
      line[1].downcase
    end

    def download(name)
      url = "#{@folder_url}/#{name}"
      path = File.join(@folder, name)
      @ui.info("Downloading #{url}")
      give_up_when_stalled = %w[--connect-timeout 60 --speed-limit 1 --speed-time 120]
      Vagrant::Util::Downloader.new(url, path, ui: @ui, box_extra_download_options: give_up_when_stalled).download!
      path
    rescue Vagrant::Errors::DownloaderError => error
      raise Pazz.error("The download of #{url} failed: #{error.extra_data[:message].strip}")
    end

    # cloud-init reads these two files from any disk with the label "cidata".
    def seed_disk
      File.write(File.join(@folder, "meta-data"), "instance-id: pazz\nlocal-hostname: pazz\n")
      File.write(File.join(@folder, "user-data"), "#cloud-config\n#{JSON.pretty_generate(first_boot)}\n")
      disk = File.join(@folder, "seed.raw")
      Pazz.run("bsdtar", "-cf", disk, "--format=iso9660", "--options=volume-id=cidata",
               "-C", @folder, "meta-data", "user-data")
      File.truncate(disk, SEED_BYTES)
      disk
    end

    def first_boot
      # As in any box, Vagrant replaces this well-known key as soon as it has logged in.
      keys = Vagrant.source_root.join("keys", "vagrant.pub").readlines(chomp: true)
      {
        users: [{ name: "vagrant", shell: "/bin/bash", sudo: "ALL=(ALL) NOPASSWD:ALL", ssh_authorized_keys: keys }],
        # Upgrades in the background would hold apt's lock and disturb timed steps.
        write_files: [{ path: "/etc/apt/apt.conf.d/99pazz", content: "APT::Periodic::Enable \"0\";\n" }],
      }
    end
  end
end
