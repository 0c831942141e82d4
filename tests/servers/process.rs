//! Starting other processes, and waiting for them.

use std::process::Child;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal};

/// The longest wait for anything. It is generous, because only a failing test reaches it.
pub(crate) const WAIT_TIMEOUT: Duration = Duration::from_secs(30);

const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// Polls until the condition is true, and fails after [`WAIT_TIMEOUT`].
#[track_caller]
pub(crate) fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < WAIT_TIMEOUT, "gave up waiting until {what}");
        std::thread::sleep(POLL_INTERVAL);
    }
}

/// A free loopback port. It is below the ephemeral range, so that the kernel does not give it to
/// another socket while its server is stopped. No two calls give the same port.
pub(crate) fn free_port() -> u16 {
    static NEXT: LazyLock<AtomicU16> = LazyLock::new(|| fastrand::u16(12_000..30_000).into());
    std::iter::repeat_with(|| NEXT.fetch_add(1, Ordering::Relaxed))
        .find(|port| std::net::TcpListener::bind(("127.0.0.1", *port)).is_ok())
        .unwrap()
}

pub(crate) fn sleep_ms(millis: u64) {
    std::thread::sleep(Duration::from_millis(millis));
}

/// A child that does not outlive its test.
pub(crate) struct Process(pub Child);

impl Process {
    pub(crate) fn signal(&self, signal: Signal) {
        rustix::process::kill_process(Pid::from_child(&self.0), signal).unwrap();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// The path of a library in Debian's folder for this architecture.
pub(crate) fn system_library(name: &str) -> String {
    format!("/usr/lib/{}-linux-gnu/{name}", std::env::consts::ARCH)
}
