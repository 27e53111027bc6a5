//! Refuses a request for more memory than there is, before an allocation can abort the process.

use std::fs::read_to_string;
use std::path::Path;

use crate::{Error, Result};

/// Requests up to this size pass without a look at the system.
const SMALL: u64 = 16 << 20;

/// Checks that `bytes` more fit in memory. `what` is the subject of "… needs 3.0 GB of memory".
pub fn check_memory(bytes: u64, what: &str) -> Result<()> {
    if bytes <= SMALL {
        return Ok(());
    }
    let (room, limit) = least_headroom();
    if bytes <= room {
        return Ok(());
    }
    Err(Error::input(format!("{what} needs {} of memory, but {limit} leaves {}", size(bytes), size(room))))
}

/// As many of `bytes` as fit in memory.
pub fn room_for(bytes: u64) -> u64 {
    if bytes <= SMALL { bytes } else { bytes.min(least_headroom().0) }
}

/// What a reading of the free memory allows. A running process cannot have none at all, nor more than there is, and
/// then only the total is believed.
fn believed(free: u64, total: u64) -> Option<u64> {
    (total > 0).then_some(if (1..=total).contains(&free) { free } else { total })
}

fn size(bytes: u64) -> String {
    if bytes < 1_000_000_000 { format!("{} MB", bytes / 1_000_000) } else { format!("{:.1} GB", bytes as f64 / 1e9) }
}

/// The bytes left under the tightest limit, and that limit's name. Some are kept back for the small requests that
/// follow unchecked.
fn least_headroom() -> (u64, &'static str) {
    let mut system = sysinfo::System::new();
    system.refresh_memory_specifics(sysinfo::MemoryRefreshKind::nothing().with_ram());
    let machine = believed(system.available_memory(), system.total_memory());
    // The page cache gives way, so only resident memory counts against a cgroup.
    let container = machine.and_then(|_| system.cgroup_limits());
    let container =
        container.and_then(|group| believed(group.total_memory.saturating_sub(group.rss), group.total_memory));
    let limits = [
        (machine, "the machine"),
        (container, "the container's limit"),
        (own_cgroup_headroom(), "the cgroup's limit"),
        (rlimit_headroom("Max address space", "VmSize:"), "the limit on address space (ulimit -v)"),
        (rlimit_headroom("Max data size", "VmData:"), "the limit on data (ulimit -d)"),
    ];
    let set = limits.into_iter().filter_map(|(room, name)| Some((room?.saturating_sub(SMALL), name)));
    set.min_by_key(|&(room, _)| room).unwrap_or((isize::MAX as u64, "the address space"))
}

/// `sysinfo` sees only the root cgroup, while systemd and batch schedulers limit one further down.
fn own_cgroup_headroom() -> Option<u64> {
    let groups = read_to_string("/proc/self/cgroup").ok()?;
    let own = Path::new(groups.lines().find_map(|line| line.strip_prefix("0::/"))?);
    let headroom = |group: &Path| {
        let folder = Path::new("/sys/fs/cgroup").join(group);
        let limit = number_after(folder.join("memory.max"), "")?;
        believed(limit.saturating_sub(number_after(folder.join("memory.stat"), "anon ")?), limit)
    };
    own.ancestors().filter_map(headroom).min()
}

fn rlimit_headroom(limit: &str, used_kib: &str) -> Option<u64> {
    let limit = number_after("/proc/self/limits", limit)?;
    Some(limit.saturating_sub(number_after("/proc/self/status", used_kib)? * 1024))
}

/// The number that follows `key` at the start of a line. "unlimited" and "max" give `None`.
fn number_after(file: impl AsRef<Path>, key: &str) -> Option<u64> {
    read_to_string(file).ok()?.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reading_that_cannot_be_true_refuses_nothing_that_the_machine_could_hold() {
        let total = 16 << 30;
        let readings = [(0, total), (u64::MAX, total), (1 << 30, total), (0, 0)];
        let found = readings.map(|(free, total)| believed(free, total));
        assert_eq!(found, [Some(total), Some(total), Some(1 << 30), None]);
    }
}
