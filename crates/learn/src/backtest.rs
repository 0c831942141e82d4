//! Replays the recordings through the draft, and takes out the rules that cry wolf.

use std::cmp::Reverse;
use std::collections::HashMap;

use anyhow::Result;
use knomes_engine::{Name, Options, Output, Status};
use knomes_rules::Source;

use super::draft::Draft;
use super::traffic::Traffic;
use knomes_monitor::Monitor;

/// Long recordings are never quite free of hiccups, and one should not cost a strong rule.
const SECONDS_FOR_EACH_ALERT: f64 = 7200.0;

#[derive(Clone, Copy, Default)]
struct Alerts {
    all: usize,
    unexpected: usize,
}

/// Each round loosens or drops a rule, so it ends.
pub(super) fn weed(draft: &mut Draft<'_>, traffic: &mut Traffic<'_>) -> Result<()> {
    let allowed = (traffic.extent.seconds / SECONDS_FOR_EACH_ALERT) as usize;
    while !draft.rules.is_empty() {
        let (raised, mut is_loosened) = (replay(draft, traffic)?, false);
        for rule in &mut draft.rules {
            let Alerts { all, unexpected } = raised.get(&*rule.name).copied().unwrap_or_default();
            rule.alerts = all;
            if let Some(lenient) = rule.lenient.take_if(|_| unexpected > 0) {
                (rule.text, rule.alerts, is_loosened) = (lenient, all - unexpected, true);
            }
        }
        let (mut total, before) =
            (draft.rules.iter().map(|rule| rule.alerts).sum::<usize>(), draft.rules.len());
        while total > allowed
            && let Some(worst) = (0..draft.rules.len()).max_by_key(|index| {
                (draft.rules[*index].alerts, Reverse(draft.rules[*index].support))
            })
        {
            let rule = draft.rules.remove(worst);
            total -= rule.alerts;
            draft.left_out.push(rule.name);
        }
        if !is_loosened && draft.rules.len() == before {
            break;
        }
    }
    Ok(())
}

fn replay(draft: &Draft<'_>, traffic: &mut Traffic<'_>) -> Result<HashMap<Name, Alerts>> {
    let rulebook = knomes_monitor::compile(&[Source::new("the draft", draft.body())])?;
    let mut raised: HashMap<Name, Alerts> = HashMap::new();
    let mut count = |output: &mut Output| {
        for alert in
            std::mem::take(output).alerts.into_iter().filter(|it| it.status != Status::Resolved)
        {
            let alerts = raised.entry(alert.name).or_default();
            alerts.all += 1;
            alerts.unexpected += usize::from(alert.kind == "unexpected");
        }
    };
    for index in 0..traffic.extent.recordings {
        let mut monitor = Monitor::new(
            rulebook.clone(),
            Options { max_instances: super::shapes::MAX_TOPICS, ..Options::default() },
        )?;
        traffic.read(index, "trying the rules", &mut |entry| {
            monitor.feed(&entry.as_event(), &mut |_, _| {})?;
            count(&mut monitor.output);
            Ok(())
        })?;
        monitor.finish(&mut |_, _| {})?;
        count(&mut monitor.output);
    }
    Ok(raised)
}
