#!/usr/bin/env bash
# Run a command beside a one-node Slurm. slurm.sh starts this in namespaces that have only loopback
# and that take the daemons with them when they end.
set -euo pipefail
[[ $(ip -o link | wc -l) == 1 ]] || { echo "only for slurm.sh" >&2; exit 2; }

ip link set lo up
ip address add 127.0.0.2/8 dev lo # With 127.0.0.1 alone, Slurm's name look-ups find no IPv4.
hostname localhost
mount -t tmpfs tmpfs /sys/fs/cgroup
mount -t tmpfs -o mode=755 tmpfs /run
mkdir /run/{slurmctld,slurmd}
install -d -o munge /run/munge

cat >/etc/slurm/slurm.conf <<END
ClusterName=pazz
SlurmctldHost=localhost
SlurmUser=root
StateSaveLocation=/run/slurmctld
SlurmdSpoolDir=/run/slurmd
SlurmctldLogFile=/var/log/slurm/slurmctld.log
SlurmdLogFile=/var/log/slurm/slurmd.log
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
MinJobAge=3600
MailProg=/bin/true
SlurmdParameters=config_overrides
NodeName=localhost CPUs=$(nproc) RealMemory=16000
PartitionName=all Nodes=localhost Default=YES
END
# Nothing here uses cgroups, but slurmd would not start without knowing their version.
echo CgroupPlugin=cgroup/v1 >/etc/slurm/cgroup.conf
runuser -u munge -- munged
slurmctld
slurmd

status=0
"$@" || status=$?
scontrol --oneliner show job >/var/log/slurm/jobs
exit $status
