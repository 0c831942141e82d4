//! Numbers as a person would write them in a rule.

/// The shortest of the usual spans that is no shorter.
pub(super) fn window(seconds: f64) -> String {
    const STEPS: [f64; 12] = [1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 8.0, 10.0, 15.0, 20.0, 30.0];
    let in_unit = |unit: f64| STEPS.into_iter().chain([45.0]).find(|step| step * unit >= seconds);
    let found = [(1.0, "s"), (60.0, "m"), (3600.0, "h")]
        .into_iter()
        .find_map(|(unit, name)| Some(format!("{}{name}", in_unit(unit)?)));
    found.unwrap_or_else(|| format!("{}d", (seconds / 86_400.0).ceil().min(36_500.0)))
}

/// Moved by less than `slack`, in the way that `round` goes.
pub(super) fn number(value: f64, slack: f64, round: fn(f64) -> f64) -> f64 {
    let places = -(slack.log10().floor().clamp(-15.0, 15.0) as i32);
    let power = 10f64.powi(places.abs());
    // Adding zero turns -0 into 0.
    0.0 + if places > 0 { round(value * power) / power } else { round(value / power) * power }
}
