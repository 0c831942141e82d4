//! Measures the latency from a message to its alert, through Mosquitto and under a steady load.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use rumqttc::QoS;

use crate::client::{Client, message};
use crate::daemon::{DURABLE, Daemon};
use crate::live::{broker, full_rate};
use crate::report::Report;
use crate::workload::{MACHINES, RULES, events};
use crate::{Size, sleep_ms};

const PROBES: &str = r#"event ask on "ask". anomaly answer when ask.
    unit wait { event begin on "begin/{n}". event end on "end/{n}". script late lenient: begin -> end within 10ms. }"#;
const WINDOW: Duration = Duration::from_millis(10);

/// Publishes the workload at this rate while `work` runs.
fn under_load<T>(port: u16, size: Size, rate: f64, work: impl FnOnce() -> T) -> T {
    let mut cycle = events(size.of(MACHINES), 5, 5);
    cycle.sort_by_key(|event| event.step);
    let messages: Vec<_> = cycle
        .iter()
        .map(|event| message(&event.topic(), &event.payload(), QoS::AtMostOnce, 0))
        .collect();
    let should_stop = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let mut client = Client::connect(port, &[]);
            let mut next = messages.iter().cycle();
            let start = Instant::now();
            let mut sent = 0;
            while !should_stop.load(Ordering::Relaxed) && start.elapsed() < 4 * crate::WAIT_TIMEOUT
            {
                let due = (start.elapsed().as_secs_f64() * rate) as usize;
                let burst: Vec<&[u8]> =
                    next.by_ref().take(due - sent).map(|message| &message[..]).collect();
                client.send(&burst.concat());
                sent = due;
                std::thread::sleep(Duration::from_micros(500));
            }
        });
        sleep_ms(500);
        let result = work();
        should_stop.store(true, Ordering::Relaxed);
        result
    })
}

/// The median and the 99th percentile, in milliseconds, of the time from each message to a reply, less `allowed`.
fn probe(port: u16, size: Size, topic: impl Fn(usize) -> String, allowed: Duration) -> String {
    let mut client = Client::connect(port, &["knomes/alerts/-/-/answer", "knomes/alerts/wait/#"]);
    let round_trip = |number| {
        std::thread::sleep(Duration::from_micros(fastrand::u64(1000..3000)));
        let start = Instant::now();
        client.send(&message(&topic(number), "", QoS::AtMostOnce, 0));
        client.packet().unwrap();
        start.elapsed().saturating_sub(allowed).as_secs_f64() * 1e3
    };
    let mut millis: Vec<f64> = (0..size.of(1000)).map(round_trip).collect();
    millis.sort_by(f64::total_cmp);
    format!(
        "median {:.2} ms, p99 {:.2} ms",
        millis[millis.len() / 2],
        millis[millis.len() * 99 / 100]
    )
}

pub(crate) fn measure(size: Size, _: &mut Report) {
    let rate = full_rate(size) / 2.0;
    println!("\nMessage in to alert out, under {rate:.0} messages/s");
    let echoing = broker();
    let ask = |_| "ask".to_owned();
    let mut echo = Client::connect(echoing.port, &["plant/#", "ask"]);
    std::thread::spawn(move || {
        while let Some(is_asked) = echo.topic().map(|topic| topic == "ask") {
            if is_asked {
                echo.send(&message("knomes/alerts/-/-/answer", "", QoS::AtMostOnce, 0));
            }
        }
    });
    println!(
        "  a bare echo client: {}",
        under_load(echoing.port, size, rate, || probe(echoing.port, size, ask, Duration::ZERO))
    );
    for (name, variables) in [("knomes", &[][..]), ("knomes with the journal", &DURABLE)] {
        let broker = broker();
        let _daemon = Daemon::ready(&broker.url(), &format!("{RULES} {PROBES}"), variables);
        let deadline = |first: usize| {
            probe(broker.port, size, |number| format!("begin/{}", first + number), WINDOW)
        };
        let in_silence = deadline(0);
        let (answer, late) = under_load(broker.port, size, rate, || {
            (probe(broker.port, size, ask, Duration::ZERO), deadline(1 << 20))
        });
        println!("  {name}: {answer}\n    past a deadline: {late}; in silence: {in_silence}");
    }
}
