//! The delivery loop and the lease.

use std::io;
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use knomes_engine::Status;

use super::{TEST_TIMEOUT, alert, outbox_for};
use crate::{LeaderLease, LinePrinter, Outbox, Outputs};

/// A printer that is running, with one alert to print.
struct Running {
    outbox: Arc<Outbox>,
    threads: Vec<JoinHandle<()>>,
    /// The text of every attempt to print.
    attempts: mpsc::Receiver<String>,
}

impl Running {
    /// The first `failures` attempts fail.
    fn start(lease: &LeaderLease, mut failures: usize) -> Running {
        let (sender, attempts) = mpsc::channel();
        let printer = LinePrinter::new(move |lines| {
            sender.send(lines.to_owned()).unwrap();
            if failures == 0 {
                return Ok(());
            }
            failures -= 1;
            Err(io::ErrorKind::BrokenPipe.into())
        });
        let mut outputs = Outputs::default();
        outputs.add(printer);
        let outbox = Arc::new(outbox_for(&outputs.names(), 10));
        outbox.enqueue(&alert("hot", Status::Once).into());
        let threads = outputs.start(&outbox, lease).unwrap();
        Running { outbox, threads, attempts }
    }

    /// Returns how many alerts were left undelivered.
    fn stop(self) -> u64 {
        self.outbox.close();
        for thread in self.threads {
            thread.join().unwrap();
        }
        self.outbox.cursors()[0].waiting
    }
}

#[test]
fn a_failed_delivery_is_repeated() {
    let running = Running::start(&LeaderLease::default(), 2);
    for _ in 0..3 {
        let lines = running.attempts.recv_timeout(TEST_TIMEOUT).unwrap();
        assert!(lines.contains(r#""name":"hot""#) && lines.ends_with("}\n"));
    }
    assert_eq!(running.stop(), 0);
}

#[test]
fn an_output_that_keeps_failing_does_not_block_the_shutdown() {
    assert_eq!(Running::start(&LeaderLease::default(), usize::MAX).stop(), 1);
}

#[test]
fn nothing_is_sent_without_the_lease() {
    let lease = LeaderLease::default();
    lease.revoke();
    assert_eq!(Running::start(&lease, 0).stop(), 1);

    let running = Running::start(&lease, 0);
    assert!(running.attempts.recv_timeout(Duration::from_millis(100)).is_err());
    lease.renew(Instant::now() + TEST_TIMEOUT);
    assert!(running.attempts.recv_timeout(TEST_TIMEOUT).is_ok());
    assert_eq!(running.stop(), 0);
}

#[test]
fn a_lease_expires_for_all_its_clones() {
    let lease = LeaderLease::default();
    assert!(lease.is_valid());
    let duration = Duration::from_millis(5);
    lease.clone().renew(Instant::now() + duration);
    std::thread::sleep(duration);
    assert!(!lease.is_valid());
}
