//! Reads the memory use of a process from its status file in `/proc`.

/// The most memory that the process has had resident.
pub(crate) const PEAK_RESIDENT: &str = "VmHWM:";
/// The resident memory that no file backs, so it leaves out the program's code.
pub(crate) const ANONYMOUS_RESIDENT: &str = "RssAnon:";

/// The value of one of the fields above, or `None` if the process has ended.
pub(crate) fn memory_kib(process_id: u32, field: &str) -> Option<u64> {
    let status = std::fs::read_to_string(format!("/proc/{process_id}/status")).ok()?;
    let value = status.lines().find_map(|line| line.strip_prefix(field))?;
    value.trim_end_matches("kB").trim().parse().ok()
}
