"""Whether a file is on one of this machine's own drives."""

from pathlib import Path

import psutil

# Clusters have too many kinds of network drive to list, so any kind that is not here counts as one.
_LOCAL_KINDS = {
    *("ext2", "ext3", "ext4", "xfs", "btrfs", "zfs", "f2fs", "tmpfs", "overlay"),
    *("apfs", "hfs", "ntfs", "ntfs3", "refs", "exfat", "vfat", "fat32"),
}


def is_local(path: Path) -> bool:
    path = path.resolve()
    try:
        holding = [drive for drive in psutil.disk_partitions(all=True) if path.is_relative_to(drive.mountpoint)]
    except OSError:
        return False
    if not holding:  # as for \\server\share on Windows
        return False
    # Of two that are mounted at one place, the later hides the earlier.
    drive = max(reversed(holding), key=lambda drive: len(drive.mountpoint))
    return drive.fstype.lower() in _LOCAL_KINDS and "remote" not in drive.opts.split(",")
