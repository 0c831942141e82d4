//! Tests of windows: examples, and seeded random histories against a brute-force oracle.

use WindowFunction::{Ago, Average, Max, Min, StandardDeviation};
use fastrand::Rng;

use super::count::MAX_EXACT_COUNT;
use super::*;

const FUNCTIONS: [WindowFunction; 7] =
    [Average, StandardDeviation, Min, Max, Ago, WindowFunction::Unchanged, WindowFunction::Count];
const SPAN: i64 = 1_600;
const SLICE: i64 = 100;

/// Inputs with their times.
type History = [(i64, Term)];

fn unknown() -> Term {
    Term::atom("unknown")
}

fn truth(truth: bool) -> Term {
    Value::to_attribute(Some(&Value::Bool(truth)))
}

fn float(term: &Term) -> Option<f64> {
    as_number(term).map(Number::as_f64)
}

/// Calls a window as the monitor does: for inputs, and at the times that it asks for.
struct Driver {
    spec: WindowSpec,
    window: Window,
    input: Term,
    now: i64,
    ticks: usize,
}

impl Driver {
    fn new(function: WindowFunction, span_micros: i64) -> Driver {
        let spec = WindowSpec { function, span_micros };
        Driver { spec, window: Window::default(), input: unknown(), now: i64::MIN, ticks: 0 }
    }

    fn at(&mut self, time: i64) -> Term {
        while let Some(due) = self.window.next_change(self.spec).filter(|due| *due <= time) {
            assert!(due > self.now);
            self.now = due;
            self.ticks += 1;
            self.window.update(self.spec, due, &self.input);
        }
        self.window.result(self.spec)
    }

    fn set(&mut self, time: i64, input: Term) -> Term {
        self.at(time);
        self.now = time;
        self.window.update(self.spec, time, &input);
        if self.spec.function != WindowFunction::Count {
            self.input = input;
        }
        self.window.result(self.spec)
    }

    fn is_idle(&self) -> bool {
        self.window.next_change(self.spec).is_none()
    }
}

fn input_at(history: &History, time: i64) -> Term {
    history.iter().rfind(|(at, _)| *at <= time).map_or_else(unknown, |(_, input)| input.clone())
}

/// Each input with the time at which it came and the time at which it was replaced.
fn intervals(history: &History) -> impl Iterator<Item = (i64, i64, &Term)> {
    let ends = history.iter().skip(1).map(|(at, _)| *at).chain([i64::MAX]);
    history.iter().zip(ends).map(|((start, input), end)| (*start, end, input))
}

/// When the inputs began to be all of a kind.
fn since(history: &History, is_of_kind: impl Fn(&Term) -> bool) -> Option<i64> {
    history.iter().rev().take_while(|(_, input)| is_of_kind(input)).last().map(|(at, _)| *at)
}

fn mean_and_deviation(history: &History, span: i64, now: i64) -> Option<(f64, f64)> {
    let origin = since(history, |input| float(input).is_some())?;
    let boundaries = (16..).map(|slice| origin + slice * span / 16);
    let end = boundaries.take_while(|boundary| *boundary <= now).last()?;
    let weighted = || {
        intervals(history).filter_map(move |(from, to, input)| {
            let duration = to.min(end) - from.max(end - span);
            Some((float(input)?, duration.max(0) as f64 / span as f64))
        })
    };
    let mean: f64 = weighted().map(|(value, share)| value * share).sum();
    let variance: f64 = weighted().map(|(value, share)| (value - mean).powi(2) * share).sum();
    Some((mean, variance.sqrt()))
}

/// Whether the manual allows this result after this history.
fn is_allowed(spec: WindowSpec, history: &History, now: i64, result: &Term) -> bool {
    let span = spec.span_micros;
    let slack = (span + 15) / 16;
    let present = input_at(history, now);
    match spec.function {
        Average | StandardDeviation => match mean_and_deviation(history, span, now) {
            None => *result == unknown(),
            Some((mean, deviation)) => {
                let expected = if spec.function == Average { mean } else { deviation };
                float(result).is_some_and(|result| (result - expected).abs() < 1e-9)
            }
        },
        Min | Max if float(&present).is_none() => *result == unknown(),
        Min | Max => (span..=span + slack).any(|reach| {
            let recent = intervals(history).filter(|(_, end, _)| *end > now - reach);
            let pick = if spec.function == Min { f64::min } else { f64::max };
            let extreme = recent.filter_map(|(_, _, input)| float(input)).reduce(pick);
            extreme == result.as_number().map(Number::as_f64)
        }),
        Ago => (span..=span + slack).any(|reach| input_at(history, now - reach) == *result),
        WindowFunction::Unchanged if present == unknown() => *result == unknown(),
        WindowFunction::Unchanged => {
            *result == truth(now - since(history, |input| *input == present).unwrap() >= span)
        }
        WindowFunction::Count => {
            let recent =
                history.iter().filter(|(at, input)| now < at + span && *input == truth(true));
            *result == Term::Int(recent.count() as i64)
        }
    }
}

fn random_input(rng: &mut Rng) -> Term {
    match rng.u8(..40) {
        0 => unknown(),
        1 => Term::text("off"),
        2 => Term::text("2.5"),
        3..10 => truth(rng.bool()),
        10..25 => Term::Int(rng.i64(-3..4)),
        _ => Term::Float(rng.f64() * 20.0 - 10.0),
    }
}

fn random_gap(rng: &mut Rng, span: i64) -> i64 {
    match rng.u8(..20) {
        0 => rng.i64(0..3 * span),
        1 => span,
        2..5 => 0,
        5..9 => span / 16 * rng.i64(1..4),
        _ => rng.i64(0..span / 8),
    }
}

#[test]
fn random_histories_agree_with_the_oracle_however_often_the_window_is_called() {
    for (seed, function) in (0..40).flat_map(|seed| FUNCTIONS.map(|function| (seed, function))) {
        let mut rng = Rng::with_seed(seed);
        let span = [SPAN, 1_000, 1_007][seed as usize % 3];
        let mut driver = Driver::new(function, span);
        let spec = driver.spec;
        // This one gets no ticks, but repeated samples, and is stored and loaded.
        let mut other = Window::default();
        let mut history = Vec::new();
        let mut now = rng.i64(-20_000..20_000);
        for _ in 0..150 {
            now += random_gap(&mut rng, span);
            if rng.bool() {
                let input = random_input(&mut rng);
                other.update(spec, now, &input);
                driver.set(now, input.clone());
                history.push((now, input));
            }
            let result = driver.at(now);
            assert!(is_allowed(spec, &history, now, &result), "{seed} {spec:?} {now} {result}");
            if rng.bool() {
                other.update(spec, now, &driver.input);
                other = postcard::from_bytes(&postcard::to_allocvec(&other).unwrap()).unwrap();
                assert_eq!(other.result(spec), result, "{seed} {spec:?} {now}");
                assert_eq!(other.next_change(spec), driver.window.next_change(spec));
            }
        }
        driver.at(now + span + span / 16 + 1);
        assert!(driver.is_idle(), "{seed} {spec:?}");
    }
}

#[test]
fn a_constant_is_exact_after_one_tick() {
    for constant in [0.1, -1e308, 1e9 + 0.3] {
        for (function, expected) in [(Average, constant), (StandardDeviation, 0.0)] {
            let mut driver = Driver::new(function, 1_007);
            driver.set(-5, Term::Float(constant));
            assert_eq!(driver.at(1_001), unknown());
            assert_eq!(driver.at(1_002), Term::Float(expected));
            assert!(driver.ticks == 1 && driver.is_idle());
        }
    }
}

#[test]
fn the_share_of_a_state_is_exact() {
    let mut driver = Driver::new(Average, SPAN);
    driver.set(0, truth(true));
    driver.set(12 * SLICE, truth(false));
    assert_eq!(driver.at(SPAN), Term::Float(0.75));
    for step in 0..400 {
        driver.set(SPAN + step * 32, truth(step % 2 == 0));
        assert!(step < 50 || driver.at(driver.now) == Term::Float(0.5));
    }
}

#[test]
fn a_large_offset_keeps_its_precision() {
    for (function, expected) in [(Average, 1e9), (StandardDeviation, 1.0)] {
        let mut driver = Driver::new(function, SPAN);
        for time in 0..=SPAN {
            driver.set(time, Term::Float(if time % 2 == 0 { 1e9 + 1.0 } else { 1e9 - 1.0 }));
        }
        assert!((float(&driver.at(SPAN)).unwrap() - expected).abs() < 1e-6);
    }
}

#[test]
fn overflow_is_unknown_until_it_has_left_the_window() {
    for function in [Average, StandardDeviation] {
        let mut driver = Driver::new(function, SPAN);
        driver.set(0, Term::Float(f64::MAX));
        driver.set(50, Term::Float(f64::MIN));
        driver.set(SLICE, Term::Int(0));
        driver.set(SLICE + SPAN / 2, Term::Int(2));
        assert_eq!(driver.at(SPAN), unknown());
        assert_eq!(driver.at(SPAN + SLICE), Term::Int(1));
    }
}

#[test]
fn an_extreme_ticks_only_when_it_expires() {
    for (replaced_at, expires_at) in [(SLICE, SLICE + SPAN), (SLICE + 1, 2 * SLICE + SPAN)] {
        let mut driver = Driver::new(Max, SPAN);
        driver.set(0, Term::Int(i64::MAX));
        driver.set(replaced_at, unknown());
        assert!(driver.is_idle());
        assert_eq!(driver.set(500, Term::Int(i64::MAX - 1)), Term::Int(i64::MAX));
        assert_eq!(driver.at(expires_at - 1), Term::Int(i64::MAX));
        assert_eq!(driver.at(expires_at), Term::Int(i64::MAX - 1));
        assert!(driver.ticks == 1 && driver.is_idle());
    }
}

#[test]
fn an_integer_is_the_same_as_its_float() {
    let mut driver = Driver::new(WindowFunction::Unchanged, SPAN);
    driver.set(0, Term::Int(5));
    assert_eq!(driver.set(SPAN - 1, Term::Float(5.0)), truth(false));
    assert_eq!(driver.at(SPAN), truth(true));
}

#[test]
fn a_large_count_is_near_and_its_memory_is_given_back() {
    let span = 16_000;
    let heap_bytes = |driver: &Driver| match &driver.window.0 {
        State::Count(count) => count.heap_bytes(),
        _ => 0,
    };
    let mut rng = Rng::with_seed(1);
    let mut driver = Driver::new(WindowFunction::Count, span);
    let mut times: Vec<i64> = Vec::new();
    for now in 0..5 * span {
        if now < 3 * span && rng.u8(..4) == 0 {
            driver.set(now, truth(true));
            times.push(now);
        }
        let within = |reach: i64| times.len() - times.partition_point(|at| *at <= now - reach);
        let count = float(&driver.at(now)).unwrap() as usize;
        let reach = if within(span) <= MAX_EXACT_COUNT { span } else { span + span / 16 };
        assert!((within(span)..=within(reach)).contains(&count), "{now}");
        assert!(heap_bytes(&driver) < 9_000);
    }
    assert!(heap_bytes(&driver) <= 128);
}

#[test]
fn a_window_is_small() {
    assert!(size_of::<Window>() <= 16);
    assert!(size_of::<Moments<Integral>>() <= 176);
    assert!(size_of::<Moments<Spread>>() <= 312);
    assert!(size_of::<Extreme>() <= 312);
    assert!(size_of::<Delay>() <= 312);
}

#[test]
fn time_may_jump_across_its_whole_range() {
    for function in FUNCTIONS {
        let spec = WindowSpec { function, span_micros: 1_000 };
        let mut window = Window::default();
        for now in [i64::MIN, 0, i64::MAX - 1, i64::MAX] {
            window.update(spec, now, &truth(now % 2 == 0));
            assert!(window.next_change(spec).is_none_or(|due| due > now));
        }
    }
}

#[test]
fn a_damaged_or_mismatching_state_does_not_panic() {
    let mut rng = Rng::with_seed(2);
    for round in 0..3_000 {
        let mut driver = Driver::new(FUNCTIONS[round % FUNCTIONS.len()], SPAN);
        for step in 0..8 {
            driver.set(step * 250, random_input(&mut rng));
        }
        let mut bytes = postcard::to_allocvec(&driver.window).unwrap();
        let place = rng.usize(..bytes.len().min(12));
        if rng.bool() {
            bytes[place] = rng.u8(..);
        } else {
            let extreme = postcard::to_allocvec(&[i64::MIN, i64::MAX][rng.usize(..2)]).unwrap();
            bytes.splice(place..=place, extreme);
        }
        let Ok(mut window) = postcard::from_bytes::<Window>(&bytes) else { continue };
        let function =
            if rng.u8(..4) == 0 { rng.choice(FUNCTIONS).unwrap() } else { driver.spec.function };
        let span_micros = rng.choice([1_000, SPAN, i64::MAX]).unwrap();
        let spec = WindowSpec { function, span_micros };
        for now in [-5, 2_000, 9_000, i64::MAX] {
            window.result(spec);
            window.next_change(spec);
            window.update(spec, now, &random_input(&mut rng));
        }
    }
}
