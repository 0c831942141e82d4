//! Writes a random monitor as a rule file and a table.

use knomes_rules::Program;

use super::{
    Anomaly, Condition, Expr, FIELDS, Form, KEYS, Link, Model, Placeholder, Reading, Script,
    Signal, Source, Step, TABLE_FILE, Test, Topic, Unit,
};

pub(crate) fn signals_text(signals: &[Signal], separator: &str) -> String {
    let one =
        |signal: &Signal| format!("{}{}", if signal.truth { "" } else { "not " }, signal.name);
    signals.iter().map(one).collect::<Vec<_>>().join(separator)
}

/// ` KEYWORD TEXT`, or nothing if there is no item.
fn optional_clause<T>(keyword: &str, item: Option<T>, text: impl Fn(T) -> String) -> String {
    match item {
        Some(item) => format!(" {keyword} {}", text(item)),
        None => String::new(),
    }
}

/// ` KEYWORD A, B`, or nothing if there are no signals.
fn list_clause(keyword: &str, signals: &[Signal]) -> String {
    if signals.is_empty() {
        String::new()
    } else {
        format!(" {keyword} {}", signals_text(signals, ", "))
    }
}

fn seconds_clause(keyword: &str, seconds: Option<u32>) -> String {
    optional_clause(keyword, seconds, |seconds| format!("{seconds}s"))
}

fn test_text(Test(field, limit): &Test) -> String {
    format!("{} > {limit}", FIELDS[*field])
}

fn topic_clause(topic: &Topic, in_unit: bool) -> String {
    let channel = topic.channel.map_or("#".into(), |channel| channel.to_string());
    let level = if in_unit && !topic.is_keyed_by_id { "{key}" } else { "+" };
    let key = if topic.is_keyed_by_id { " key id" } else { "" };
    let filter = optional_clause("where", topic.filter.as_ref(), test_text);
    format!(" on \"m/{level}/{channel}\"{key}{filter}")
}

fn condition_clause<T>(condition: &Condition<T>, text: impl Fn(&T) -> String) -> String {
    format!(
        " when {}{}{}{}",
        text(&condition.when),
        seconds_clause("for", condition.delay),
        optional_clause("until", condition.until.as_ref(), &text),
        seconds_clause("for", condition.off_delay)
    )
}

fn source_clause(name: &str, source: &Source, in_unit: bool) -> String {
    match source {
        Source::Topic { topic, reading, expiry } => {
            let reading = match reading {
                Reading::Field(field) => FIELDS[*field].to_owned(),
                Reading::Difference => FIELDS.join(" - "),
                Reading::Id => "id".to_owned(),
                Reading::Test(test) => test_text(test),
            };
            let expiry = seconds_clause("expires after", *expiry);
            format!("{} is {reading}{expiry}", topic_clause(topic, in_unit))
        }
        Source::Derived { list, expr } => format!("{} is {expr}", list_clause("in", list)),
        Source::Table(_) => format!(" from {name}_column"),
    }
}

/// The keyword of a declaration, and what follows its name.
fn declaration_parts(name: &str, form: &Form, in_unit: bool) -> (&'static str, String) {
    match form {
        Form::Event(topic, when) => {
            let when = optional_clause("when", when.as_ref(), test_text);
            ("event", topic_clause(topic, in_unit) + &when)
        }
        Form::State { topic, condition, default } => {
            let default = optional_clause("default", *default, |truth| truth.to_string());
            (
                "state",
                topic_clause(topic, in_unit) + &condition_clause(condition, test_text) + &default,
            )
        }
        Form::Derived(condition) => ("state", condition_clause(condition, Expr::to_string)),
        Form::Context { list, from, until } => {
            let from = signals_text(from, " or ");
            let until = signals_text(until, " or ");
            ("context", format!("{} from {from} until {until}", list_clause("in", list)))
        }
        Form::Schedule(spans) => {
            let spans = spans.iter().map(|(start, end)| format!("00:{start:02}-00:{end:02}"));
            ("context", format!(" during \"{}\"", spans.collect::<Vec<_>>().join("; ")))
        }
        Form::Value { source, default } => {
            let default = optional_clause("default", *default, |datum| datum.to_string());
            ("value", source_clause(name, source, in_unit) + &default)
        }
    }
}

fn say_clause(say: &[Placeholder]) -> String {
    if say.is_empty() {
        return String::new();
    }
    let placeholders = say.iter().map(|placeholder| match placeholder {
        Placeholder::Key => " {key}".to_owned(),
        Placeholder::Unit => " {unit}".to_owned(),
        Placeholder::Value(name) => format!(" {{{name}}}"),
        Placeholder::Rounded(name) => format!(" {{{name}:.1}}"),
    });
    format!(" say \"said{}\"", placeholders.collect::<String>())
}

fn anomaly_text(unit: &Unit, Anomaly { name, list, when, suspect, per, say }: &Anomaly) -> String {
    let condition = match unit.declared.iter().find(|(declared, _)| declared == name) {
        Some((_, form)) => declaration_parts(name, form, unit.name.is_some()).1,
        None => list_clause("when", std::slice::from_ref(when)),
    };
    let list = list_clause("in", list);
    let per = optional_clause("per", per.as_ref(), String::clone);
    format!("anomaly {name}{list}{condition}{per} suspects {suspect}{}.", say_clause(say))
}

fn unit_header(name: &str, unit: &Unit) -> String {
    let mut header = format!("unit {name}");
    if !unit.listed.is_empty() {
        header += &format!(" keys {}", unit.listed.join(", "));
    }
    if let Some(seconds) = unit.forget {
        header += &format!(" forget after {seconds}s");
    }
    header + " {"
}

fn script_text(Script { name, list, lenient, steps, cancel, say }: &Script) -> String {
    let lenient = if *lenient { " lenient" } else { "" };
    let first = signals_text(&steps[0].signals, " or ");
    let mut text = format!("script {name}{}{lenient}: {first}", list_clause("in", list));
    for Step { signals, min_seconds, max_seconds } in &steps[1..] {
        let signals = signals_text(signals, " or ");
        text += &format!(" -> {signals} within {min_seconds}s..{max_seconds}s");
    }
    format!("{text}{}{}.", list_clause("cancel on", cancel), say_clause(say))
}

/// Writes the model as a rule file.
pub(crate) fn rules_text(model: &Model) -> String {
    let mut lines = Vec::new();
    if table_text(model).is_some() {
        lines.push(format!("facts \"{TABLE_FILE}\"."));
    }
    for unit in model {
        if let Some(name) = &unit.name {
            lines.push(unit_header(name, unit));
        }
        for (name, form) in &unit.declared {
            if unit.anomalies.iter().all(|anomaly| anomaly.name != *name) {
                let (keyword, rest) = declaration_parts(name, form, unit.name.is_some());
                lines.push(format!("{keyword} {name}{rest}."));
            }
        }
        lines.extend(unit.scripts.iter().map(script_text));
        lines.extend(unit.anomalies.iter().map(|anomaly| anomaly_text(unit, anomaly)));
        for (number, (list, links)) in unit.chains.iter().enumerate() {
            let links = links.iter().map(|link| match link {
                Link::Part(part) => part.to_string(),
                Link::Mark(signal) => {
                    format!("[{}]", signals_text(std::slice::from_ref(signal), ""))
                }
            });
            lines.push(format!(
                "chain c{number}{}: {}.",
                list_clause("in", list),
                links.collect::<Vec<_>>().join(" -> ")
            ));
        }
        lines.extend(unit.covers.iter().map(|(coarse, fine)| format!("{coarse} covers {fine}.")));
        if unit.name.is_some() {
            lines.push("}".to_owned());
        }
    }
    lines.join("\n")
}

/// Compiles the model, with the declarations of `preface` in front of its own.
pub(crate) fn program(model: &Model, preface: &str) -> Program {
    let rules = format!("{preface}\n{}", rules_text(model));
    let mut sources = vec![knomes_rules::Source::new("test.rbl", rules)];
    sources.extend(table_text(model).map(|text| knomes_rules::Source::table(TABLE_FILE, text)));
    crate::harness::compile(&sources)
}

/// Writes the table that the model's values read, if they read any.
fn table_text(model: &Model) -> Option<String> {
    let mut header = "key".to_owned();
    let mut rows = KEYS.map(str::to_owned);
    for (name, form) in model.iter().flat_map(|unit| &unit.declared) {
        let Form::Value { source: Source::Table(column), .. } = form else { continue };
        header += &format!(",{name}_column");
        for (row, key) in rows.iter_mut().zip(KEYS) {
            let cell = column.iter().find(|(own, _)| *own == key);
            *row += &cell.map_or(",".to_owned(), |(_, cell)| format!(",{cell}"));
        }
    }
    if header.contains(',') { Some(format!("{header}\n{}\n", rows.join("\n"))) } else { None }
}
