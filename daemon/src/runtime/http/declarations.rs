//! Finds the declarations that explain an alert, for the console's page on its alarm.

use knomes_engine::{Alert, AlertKind};
use knomes_rules::outline::{Link, Outline, Step, Structure};
use knomes_rules::{GLOBAL, Program, UnitId};
use serde_json::{Value, json};

const MICROS_PER_SECOND: f64 = 1e6;

/// Finds a unit by name. The global unit has none.
pub(super) fn find_unit(program: &Program, name: Option<&str>) -> Option<UnitId> {
    (0..program.units.len()).find(|unit| program.unit_name(*unit) == name)
}

/// What the running rules say of an alert: its own declaration, and the `chain` and `covers`
/// declarations that have its suspects.
pub(super) fn describe(program: &Program, alert: &Alert) -> Value {
    let unit = find_unit(program, alert.unit.as_deref());
    let keyword = match alert.kind() {
        Some(AlertKind::Missed | AlertKind::Early | AlertKind::Unexpected) => "script",
        _ => alert.kind.as_str(),
    };
    let own = program.outline.iter().find(|outline| {
        Some(outline.unit) == unit && outline.keyword == keyword && alert.name == outline.name
    });
    let mut steps = Vec::new();
    if let Some(Outline { structure: Structure::Steps(own_steps), .. }) = own {
        steps = own_steps.iter().map(step_json).collect();
    }

    let is_suspect = |part: &str| alert.suspects.iter().any(|suspect| suspect == part);
    let is_suspect_link = |link: &Link| matches!(link, Link::Part(part) if is_suspect(part));
    let is_visible = |outline: &&Outline| Some(outline.unit) == unit || outline.unit == GLOBAL;
    let mut chains = Vec::new();
    let mut covers = Vec::new();
    for Outline { name, structure, .. } in program.outline.iter().filter(is_visible) {
        if let Structure::Links(links) = structure
            && links.iter().any(is_suspect_link)
        {
            let links: Value = links.iter().map(link_json).collect();
            chains.push(json!({"name": name, "links": links}));
        }
        if let Structure::Finer(finer) = structure
            && is_suspect(name)
        {
            covers.push(json!({"part": name, "finer": finer}));
        }
    }
    json!({"text": own.map(|own| &own.text), "steps": steps, "chains": chains, "covers": covers})
}

fn step_json(step: &Step) -> Value {
    let to_seconds = |micros: i64| micros as f64 / MICROS_PER_SECOND;
    json!({
        "signal": step.signal,
        "least_seconds": step.least_micros.map(to_seconds),
        "most_seconds": step.most_micros.map(to_seconds),
    })
}

fn link_json(link: &Link) -> Value {
    match link {
        Link::Part(part) => json!({"part": part}),
        Link::Mark(signal) => json!({"signal": signal}),
    }
}
